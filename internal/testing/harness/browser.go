//go:build unix

package harness

import (
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// Browser keeps cookies, and follows no redirect by itself.
type Browser struct {
	*http.Client
	// Header is sent with every request.
	Header http.Header
	t      testing.TB
}

// Page is a response that has been read.
type Page struct {
	Status   int
	Header   http.Header
	Body     string
	URL      *url.URL
	Location string
}

// NewBrowser returns one with no cookies.
func NewBrowser(t testing.TB) *Browser {
	jar, _ := cookiejar.New(nil)
	transport := &http.Transport{}
	t.Cleanup(transport.CloseIdleConnections)
	return &Browser{t: t, Header: http.Header{}, Client: &http.Client{
		Jar: jar, Transport: transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Send makes one request.
func (b *Browser) Send(method, address, contentType, body string) Page {
	b.t.Helper()
	request, err := http.NewRequestWithContext(b.t.Context(), method, address, strings.NewReader(body))
	testserver.Check(b.t, err)
	request.Header = b.Header.Clone()
	if contentType != "" {
		request.Header.Set("Content-Type", contentType)
	}
	response, err := b.Do(request)
	testserver.Check(b.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	testserver.Check(b.t, err)
	return Page{response.StatusCode, response.Header, string(text), request.URL, response.Header.Get("Location")}
}

// Open makes a GET.
func (b *Browser) Open(address string) Page {
	b.t.Helper()
	return b.Send(http.MethodGet, address, "", "")
}

// SendForm makes a POST.
func (b *Browser) SendForm(address string, form url.Values) Page {
	b.t.Helper()
	return b.Send(http.MethodPost, address, "application/x-www-form-urlencoded", form.Encode())
}

var (
	formAction  = regexp.MustCompile(`<form method="post" action="([^"]*)"`)
	hiddenField = regexp.MustCompile(`<input type="hidden" name="([^"]*)" value="([^"]*)"`)
)

// Submit sends a page's form with its hidden fields, and with these names and values.
func (b *Browser) Submit(page Page, fields ...string) Page {
	b.t.Helper()
	action, form := formAction.FindStringSubmatch(page.Body), url.Values{}
	if action == nil {
		b.t.Fatalf("no form in HTTP %d %s%s", page.Status, page.Location, page.Body)
	}
	for _, field := range hiddenField.FindAllStringSubmatch(page.Body, -1) {
		form.Set(field[1], html.UnescapeString(field[2]))
	}
	for i := 0; i < len(fields); i += 2 {
		form.Set(fields[i], fields[i+1])
	}
	target, err := page.URL.Parse(html.UnescapeString(action[1]))
	testserver.Check(b.t, err)
	return b.SendForm(target.String(), form)
}

// Query returns the parameters of the address that the page redirects to.
func (p Page) Query() url.Values {
	_, query, _ := strings.Cut(p.Location, "?")
	values, _ := url.ParseQuery(query)
	return values
}
