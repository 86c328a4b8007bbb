package inspect

import (
	"bytes"
	"encoding/json"
	"net/http"

	"github.com/beevik/etree"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/suggest"
)

func newDocument() *etree.Document {
	document := etree.NewDocument()
	document.ReadSettings.MaxDepth = contract.MaxDepth
	document.WriteSettings.CanonicalText = true
	return document
}

// readSOAP returns the reply without the elements that GAM would pass over.
func (r *Report) readSOAP(text []byte, status int, service Service) []byte {
	document := newDocument()
	err := document.ReadFromBytes(text)
	if fault := document.FindElement("/Envelope/Body/Fault"); fault != nil {
		reason := ""
		if element := fault.SelectElement("faultstring"); element != nil {
			reason = element.Text()
		}
		r.reject("the reply is a SOAP fault (%.200q), which GAM shows as the generic GAM40; "+
			"answer with a WSStatus above 4 and a WSMessage", reason)
		if detail := fault.SelectElement("detail"); detail != nil && len(detail.ChildElements()) == 0 {
			r.reject("the fault has an empty or plain-text detail, on which GAM 15 spins at full CPU; leave detail out")
		}
		return text
	}
	output := document.FindElement("/Envelope/Body/*/Gamwsloginout")
	switch {
	case status >= http.StatusInternalServerError:
		r.reject("the service failed with HTTP %d; its own log should say why", status)
	case status != http.StatusOK:
		r.reject("the service answered HTTP %d; check the URL, its scheme, and whether this address may call it", status)
	case json.Valid(text):
		r.reject("the reply is JSON, which only the Custom type reads; try --form json")
	case !bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")), len(document.ChildElements()) > 1:
		r.reject("there is other text beside the XML, such as a warning that the service's language printed")
	case err != nil:
		r.reject("the reply is not XML 1.0 (%v); write & as &amp; and < as &lt;, "+
			"and leave out control characters, even as &#x1;", err)
	case output == nil:
		found := "nothing"
		if element := document.FindElement("/Envelope/Body/*/*"); element != nil {
			found = element.Tag
		}
		r.reject("GAM looks for Gamwsloginout at Envelope/Body/(any element), and finds %s", found)
	case output.NamespaceURI() != "GAM":
		r.reject("Gamwsloginout is in the namespace %q, and must be in GAM", output.NamespaceURI())
	default:
		if version := output.SelectElement("WSVersion"); version != nil && version.Text() != string(service.Version) {
			r.drop("the reply says version %.10q and GAM is set to %s; one of them must change (--version)",
				version.Text(), service.Version)
		}
		r.prune(output, replyShape(service.Version, service.ItemNames), service)
	}
	pruned, _ := document.WriteToBytes() // Writing to memory cannot fail.
	return pruned
}

func (r *Report) prune(parent *etree.Element, expected shape, service Service) {
	for _, child := range parent.ChildElements() {
		inner, known := expected.fields[child.Tag]
		switch {
		case expected.item != nil && child.Tag == expected.itemName:
			r.prune(child, *expected.item, service)
			continue
		case known:
			r.prune(child, inner, service)
			continue
		case expected.item != nil:
			r.drop("%s: its items are called %s, but with item names %s GAM reads only %s",
				parent.Tag, child.Tag, service.ItemNames, expected.itemName)
		case expected.fields == nil:
			r.drop("%s: it holds the element %s where GAM reads text", parent.Tag, child.Tag)
		default:
			r.drop("%s: version %s has no %s; %s",
				parent.Tag, service.Version, child.Tag, suggest.Fix(child.Tag, expected.names()))
		}
		parent.RemoveChild(child)
	}
}
