package gamstore

import (
	"bytes"
	"context"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// Form is a wire form of the login, version 2.0.
type Form string

// The forms.
const (
	SOAP Form = "soap"
	JSON Form = "json"
)

// Reply has the names that GAM reads. The XML ones must match in letter case too.
type Reply struct {
	WSStatus int
	User     struct {
		Code, FirstName, LastName, Email string
		Properties                       []Pair      `xml:"Properties>item"`
		Attributes                       []Attribute `xml:"Attributes>item"`
		Roles                            []string    `xml:"Roles>item"`
	}
}

// Pair is a property, or one of an attribute's values.
type Pair struct {
	ID    string `xml:"Id"`
	Value string
}

// Attribute is one as it is sent.
type Attribute struct {
	ID           string `xml:"Id"`
	IsMultiValue bool
	Value        string
	MultiValues  []Pair `xml:"MultiValues>GAMWSLoginOutUserAttMVSDT"`
}

// ReadReply reads a reply's body.
func ReadReply(form Form, body []byte) (Reply, error) {
	var envelope struct {
		Body struct {
			Response struct {
				Reply Reply `xml:"GAM Gamwsloginout"`
			} `xml:",any"`
		}
	}
	reply := &envelope.Body.Response.Reply
	var err error
	if form == JSON {
		err = json.Unmarshal(body, reply)
	} else {
		err = xml.Unmarshal(body, &envelope)
	}
	return *reply, err
}

const soapRequest = `<?xml version = "1.0" encoding = "utf-8"?>
<SOAP-ENV:Envelope xmlns:SOAP-ENV="http://schemas.xmlsoap.org/soap/envelope/"><SOAP-ENV:Body>
<gamwslogin_v20.Execute xmlns="GAM">%s</gamwslogin_v20.Execute>
</SOAP-ENV:Body></SOAP-ENV:Envelope>`

type request struct {
	XMLName         xml.Name `xml:"GAM Gamwsloginin" json:"-"`
	Login, Password string
}

func (g *GAM) call(ctx context.Context, login, password string) (Reply, error) {
	url, contentType := g.baseURL, "application/json; charset=utf-8"
	body, err := json.Marshal(request{Login: login, Password: password})
	if g.form == SOAP {
		url, contentType = url+"/login", "text/xml; charset=utf-8"
		body, err = xml.Marshal(request{Login: login, Password: password})
		body = fmt.Appendf(nil, soapRequest, body)
	}
	if err != nil {
		return Reply{}, err
	}
	return Post(ctx, url, contentType, body)
}

// Post sends a request's body, and reads the reply in the same form.
func Post(ctx context.Context, url, contentType string, body []byte) (Reply, error) {
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return Reply{}, err
	}
	post.Header.Set("Content-Type", contentType)
	post.Close = true
	response, err := http.DefaultClient.Do(post)
	if err != nil {
		return Reply{}, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); err != nil {
		return Reply{}, err
	}
	if strings.Contains(contentType, "json") {
		return ReadReply(JSON, body)
	}
	return ReadReply(SOAP, body)
}
