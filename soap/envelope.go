package soap

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"

	"github.com/gambridge/gambridge/contract"
)

// dialect is a version of SOAP.
type dialect struct {
	namespace   string
	contentType string
}

var (
	soap11 = dialect{"http://schemas.xmlsoap.org/soap/envelope/", "text/xml; charset=utf-8"}
	soap12 = dialect{"http://www.w3.org/2003/05/soap-envelope", "application/soap+xml; charset=utf-8"}
)

// openEnvelope parses UTF-8 text and returns the SOAP Body.
func openEnvelope(text []byte) (*etree.Element, dialect, error) {
	document := etree.NewDocument()
	document.ReadSettings.MaxDepth = contract.MaxDepth
	err := document.ReadFromBytes(text)
	// etree keeps what it read before an error, so a DOCTYPE is named rather than the entity that it defines.
	if hasDirective(&document.Element) {
		return nil, soap11, errors.New("a DOCTYPE is not allowed in a SOAP message")
	}
	if err != nil {
		return nil, soap11, describeXMLError(err)
	}
	roots := document.ChildElements()
	if len(roots) != 1 || !strings.EqualFold(roots[0].Tag, "Envelope") {
		return nil, soap11, errors.New("the message is not one SOAP Envelope")
	}
	spoken := soap11
	if roots[0].NamespaceURI() == soap12.namespace {
		spoken = soap12
	}
	var fields reader
	body := fields.child(roots[0], "Body")
	if body == nil || fields.err != nil {
		return nil, spoken, errors.New("the SOAP Envelope needs exactly one Body")
	}
	return body, spoken, nil
}

// describeXMLError leaves out the parser's words, which can quote part of a password.
func describeXMLError(err error) error {
	const hint = "check that every tag is closed and that & and < in values are escaped"
	if errors.Is(err, etree.ErrMaxDepth) {
		return fmt.Errorf("the XML is nested deeper than %d levels", contract.MaxDepth)
	}
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return fmt.Errorf("the XML is not well formed at line %d; %s", syntax.Line, hint)
	}
	return errors.New("the text is not well-formed XML 1.0; " + hint)
}

func hasDirective(element *etree.Element) bool {
	for _, token := range element.Child {
		switch token := token.(type) {
		case *etree.Directive:
			return true
		case *etree.Element:
			if hasDirective(token) {
				return true
			}
		}
	}
	return false
}

// reader finds elements whatever their prefix and letter case. It keeps the
// first ambiguity as an error, and takes a nil parent for an empty one.
type reader struct {
	err error
}

func (r *reader) child(parent *etree.Element, name string) *etree.Element {
	if parent == nil {
		return nil
	}
	var found *etree.Element
	for _, token := range parent.Child {
		if element, ok := token.(*etree.Element); ok && strings.EqualFold(element.Tag, name) {
			if found != nil && r.err == nil {
				r.err = fmt.Errorf("the element %s appears twice", name)
			}
			found = element
		}
	}
	return found
}

func (r *reader) text(parent *etree.Element, name string) string {
	element := r.child(parent, name)
	if element == nil {
		return ""
	}
	var text strings.Builder
	for _, token := range element.Child {
		switch token := token.(type) {
		case *etree.CharData:
			text.WriteString(token.Data)
		case *etree.Element:
			if r.err == nil {
				r.err = fmt.Errorf("the element %s holds elements where text belongs", name)
			}
		}
	}
	return text.String()
}

// items returns the members of a collection, whatever they are called.
func (r *reader) items(parent *etree.Element, name string) []*etree.Element {
	if collection := r.child(parent, name); collection != nil {
		return collection.ChildElements()
	}
	return nil
}

// holder returns the element at most two levels below the Body that has this field, whatever wraps it.
func (r *reader) holder(body *etree.Element, field string) *etree.Element {
	var found *etree.Element
	for _, operation := range body.ChildElements() {
		for _, candidate := range append(operation.ChildElements(), operation) {
			if r.child(candidate, field) == nil {
				continue
			}
			if found != nil && r.err == nil {
				r.err = fmt.Errorf("the element %s appears twice", field)
			}
			found = candidate
		}
	}
	return found
}

// writer builds a message. Every value passes through text, which escapes it.
type writer struct {
	bytes.Buffer
}

func (w *writer) envelope(spoken dialect, body func()) []byte {
	w.Grow(1024)
	w.raw(`<?xml version="1.0" encoding="utf-8"?>`+"\n"+`<SOAP-ENV:Envelope xmlns:SOAP-ENV="`,
		spoken.namespace, `"><SOAP-ENV:Body>`)
	body()
	w.raw("</SOAP-ENV:Body></SOAP-ENV:Envelope>\n")
	return w.Bytes()
}

// operation writes the body element and its one child, both in GAM's namespace.
func (w *writer) operation(name, parameter string, content func()) {
	w.raw("<", name, ` xmlns="GAM">`)
	w.element(parameter, content)
	w.raw("</", name, ">")
}

func (w *writer) element(name string, content func()) {
	w.raw("<", name, ">")
	content()
	w.raw("</", name, ">")
}

func (w *writer) leaf(name, value string) {
	w.raw("<", name, ">")
	w.text(value)
	w.raw("</", name, ">")
}

// escaper uses the named entities that GAM was seen to read. A bare carriage return would be read as a line feed.
var escaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "\r", "&#xD;")

func (w *writer) text(value string) { w.WriteString(escaper.Replace(contract.CleanText(value))) }

func (w *writer) raw(parts ...string) {
	for _, part := range parts {
		w.WriteString(part)
	}
}

func writeCollection[Item any](w *writer, name, itemName string, items []Item, content func(Item)) {
	w.element(name, func() {
		for _, item := range items {
			w.element(itemName, func() { content(item) })
		}
	})
}
