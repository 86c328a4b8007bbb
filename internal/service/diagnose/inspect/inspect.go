// Package inspect calls a login service as GAM does, and reports what GAM would reject or silently drop.
package inspect

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/soap"
	"github.com/gambridge/gambridge/wsdl"
)

const timeout = 30 * time.Second

// Service is a login service, with the settings that GAM would have for it.
type Service struct {
	URL       string
	JSON      bool
	Version   contract.Version
	ItemNames wsdl.ItemNames
	Key       *contract.Key
	Transport http.RoundTripper
}

// Report is what GAM would make of a reply.
type Report struct {
	// Result holds only what GAM would keep.
	Result contract.Result
	// Rejected lists what fails the call or the login, and Dropped what is silently lost or misread.
	Rejected, Dropped []string
	// Start is how a rejected reply begins.
	Start string
}

func (r *Report) reject(format string, args ...any) {
	r.Rejected = addOnce(r.Rejected, format, args...)
}
func (r *Report) drop(format string, args ...any) { r.Dropped = addOnce(r.Dropped, format, args...) }

func addOnce(list []string, format string, args ...any) []string {
	if finding := fmt.Sprintf(format, args...); !slices.Contains(list, finding) {
		return append(list, finding)
	}
	return list
}

// Login sends one login. The error is for a service that could not be reached.
func (s Service) Login(ctx context.Context, login contract.Login) (Report, error) {
	filter := &asGAMReads{service: s}
	web := &http.Client{Transport: filter, Timeout: timeout}
	var client contract.Authenticator = &soap.Client{URL: s.URL, Version: s.Version, HTTPClient: web}
	if s.JSON {
		client = &custom.Client{URL: s.URL, Version: s.Version, HTTPClient: web}
	}
	if s.Key != nil {
		client = contract.Encrypting(client, s.Key)
	}
	result, err := client.Authenticate(ctx, login)
	report := &filter.report
	switch {
	case err != nil && !filter.answered:
		return Report{}, err
	case len(report.Rejected) > 0:
	case err != nil:
		report.reject("%v", err)
	default:
		report.keep(login, result, filter.birthdays)
	}
	if len(report.Rejected) > 0 {
		// An error page may repeat the request.
		report.Start = fmt.Sprintf("%.300s", s.withoutPassword(string(filter.text), login.Password))
	}
	return *report, nil
}

func (s Service) withoutPassword(text, password string) string {
	if password == "" {
		return text
	}
	if s.Key != nil {
		password = s.Key.Encrypt(password)
	}
	quoted, _ := json.Marshal(password)
	const hidden = "(password)"
	return strings.NewReplacer(string(quoted), hidden, html.EscapeString(password), hidden, password, hidden).Replace(text)
}

// asGAMReads takes out of a reply what GAM would not see, before our lenient client reads it.
type asGAMReads struct {
	service   Service
	report    Report
	answered  bool
	text      []byte
	birthdays []string
}

func (f *asGAMReads) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := f.service.Transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	f.answered = true
	text, err := contract.ReadText(response.Body, contract.MaxReplyBytes, response.Header.Get("Content-Type"))
	if err != nil && response.StatusCode == http.StatusBadRequest && request.URL.Scheme == "http" {
		err = fmt.Errorf("%w; if that port speaks TLS, use https://", err)
	}
	if f.text = text; err != nil {
		return nil, err
	}
	if f.service.JSON {
		f.report.readJSON(text, f.service.Version)
	} else {
		text = f.report.readSOAP(text, response.StatusCode, f.service)
	}
	f.birthdays = sentBirthdays(text, f.service.JSON)
	filtered := *response
	filtered.Header, filtered.Body = http.Header{
		"Content-Type": {"text/plain; charset=utf-8"},
	}, io.NopCloser(bytes.NewReader(text))
	return &filtered, nil
}

// shape is what GAM reads at one place of a reply: text, a record with fields, or a collection of one item.
type shape struct {
	fields   map[string]shape
	itemName string
	item     *shape
}

func (s shape) names() []string { return slices.Sorted(maps.Keys(s.fields)) }

func replyShape(version contract.Version, items wsdl.ItemNames) shape {
	names, text := wsdl.NamesFor(version, items), shape{}
	collection := func(itemName string, item shape) shape { return shape{itemName: itemName, item: &item} }
	user := map[string]shape{"Code": text, "FirstName": text, "LastName": text, names.Email: text}
	reply := map[string]shape{"WSVersion": text, "WSStatus": text, "WSMessage": text, "User": {fields: user}}
	if version == contract.Version1 {
		user["Roles"] = collection(names.RoleItem, shape{fields: map[string]shape{"RoleCode": text}})
		return shape{fields: reply}
	}
	pair := shape{fields: map[string]shape{"Id": text, "Value": text}}
	user["Roles"], user["Properties"], reply["ApplicationData"] = collection(names.RoleItem,
		text), collection(names.PropertyItem, pair), text
	user["Attributes"] = collection(names.AttributeItem, shape{fields: map[string]shape{
		"Id": text, "IsMultiValue": text, "Value": text, "MultiValues": collection(names.MultiValueItem, pair),
	}})
	return shape{fields: reply}
}
