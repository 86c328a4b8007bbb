//go:build unix

package harness

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// GAM18Key and GAM18Secret are those of the applications in the recordings of GAM 18.
const (
	GAM18Key    = "7f3a9c51e2b84d06a1c5f09b3e7d2468"
	GAM18Secret = "made-up-secret-0123456789abcdef0123456789"
)

// Exchange is a recorded request with its answer.
type Exchange struct {
	// Parties is, for one, "application -> provider".
	Parties        string
	Method, Target string
	Header         http.Header
	Body           string
	Answer         Page
}

// Fields returns the request's query and form.
func (e Exchange) Fields() url.Values {
	_, query, _ := strings.Cut(e.Target, "?")
	fields, _ := url.ParseQuery(query + "&" + e.Body)
	return fields
}

// Exchanges reads a recording of GAM 18.
func Exchanges(t testing.TB, name string) []Exchange {
	t.Helper()
	var exchanges []Exchange
	for _, text := range strings.Split(testserver.Recorded(t, "gam18/"+name), "### ")[1:] {
		var e Exchange
		var requestLine, status string
		e.Parties, text, _ = strings.Cut(text, "\n")
		request, answer, _ := strings.Cut(text, "\nHTTP ")
		requestLine, e.Header, e.Body = readMessage(request)
		e.Method, e.Target, _ = strings.Cut(requestLine, " ")
		status, e.Answer.Header, e.Answer.Body = readMessage(answer)
		e.Answer.Location = e.Answer.Header.Get("Location")
		var err error
		e.Answer.Status, err = strconv.Atoi(status)
		testserver.Check(t, err)
		exchanges = append(exchanges, e)
	}
	return exchanges
}

func readMessage(text string) (firstLine string, header http.Header, body string) {
	var kept strings.Builder
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, "#") {
			kept.WriteString(line)
		}
	}
	head, body, _ := strings.Cut(kept.String(), "\n\n")
	lines, header := strings.Split(strings.TrimSpace(head), "\n"), http.Header{}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		header.Set(name, value)
	}
	return lines[0], header, strings.TrimSpace(body)
}
