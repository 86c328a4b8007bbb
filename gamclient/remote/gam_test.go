package remote_test

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const (
	repository = "71988e73-9ea8-4912-8bcb-250b0cac1522"
	callback   = "http://127.0.0.1:8082/oauth/gam/callback"
)

// sameFields lets through only what GAM's own client sent, less the GUID of its own repository and plus PKCE.
func sameFields(t *testing.T, got, want url.Values) {
	t.Helper()
	for _, name := range []string{
		"repository_ssorest", "response_type", "code_challenge", "code_challenge_method", "code_verifier",
	} {
		got.Del(name)
		want.Del(name)
	}
	if got.Encode() != want.Encode() {
		t.Errorf("sent\n%s\nwhere GAM sent\n%s", got.Encode(), want.Encode())
	}
}

// replaying answers as real GAM did, each request in turn. If strict, each must be the recorded one.
func replaying(t *testing.T, strict bool, exchanges ...harness.Exchange) *remote.GAM {
	next := make(chan harness.Exchange, len(exchanges))
	for _, e := range exchanges {
		next <- e
	}
	close(next)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		e := <-next
		if testserver.Check(t, r.ParseForm()); strict {
			sameFields(t, r.Form, e.Fields())
			if r.Method != e.Method || r.URL.Path != e.Target || r.Header.Get("Authorization") != e.Header.Get("Authorization") {
				t.Errorf("sent %s %s %v, where GAM sent %s %s %v", r.Method, r.URL, r.Header, e.Method, e.Target, e.Header)
			}
		}
		w.WriteHeader(cmp.Or(e.Answer.Status, http.StatusTeapot))
		_, _ = io.WriteString(w, e.Answer.Body+"\n")
	}))
	t.Cleanup(server.Close)
	return &remote.GAM{
		URL: server.URL, ClientID: "web", ClientSecret: harness.GAM18Secret,
		Scopes: gamclient.ParseScopes(harness.AllGAMScopes),
	}
}

func withKey(t *testing.T, gam *remote.GAM) *remote.GAM {
	gam.ClientID, gam.Key = "keyed", testserver.Key(t, harness.GAM18Key)
	return gam
}

func expectIdentity(t *testing.T, got gamclient.Identity, err error, want string) {
	t.Helper()
	text := fmt.Sprintln(got.GUID, got.Name, got.Email, got.FirstName, got.Roles, got.Properties)
	if err != nil || text != want+"\n" {
		t.Errorf("got %s%v", text, err)
	}
}

const ana = "b2a77971-b357-40a2-836c-9365ffe860db ana ana@example.test Añá [sales staff] [{Birthday " +
	"1990-02-13} {Gender F}]"

func TestGAMRemoteAgainstRecordings(t *testing.T) {
	for _, file := range []string{"remote-plain.http", "remote-key.http"} {
		recorded := harness.Exchanges(t, file)
		gam, back, want := replaying(t, true, recorded[2:4]...), recorded[1].Fields(), recorded[0].Fields()
		gam.Repository = repository
		if want.Del("initial_properties"); want.Has("key") {
			plain, _ := withKey(t, gam).Key.Decrypt(want.Get("key"))
			plain, _, _ = strings.Cut(plain, "&initial_properties=")
			want.Set("key", gam.Key.Encrypt(plain))
		}
		sameFields(t, harness.Page{Location: gam.AuthorizationURL(callback, back.Get("state"), "verifier")}.Query(), want)
		identity, err := gam.IdentifyCallback(t.Context(), callback, back, "verifier")
		expectIdentity(t, identity, err, ana)
	}
}

func TestGAMRemoteRESTAgainstRecordings(t *testing.T) {
	recorded := harness.Exchanges(t, "rest-plain.http")
	gam := replaying(t, true, recorded[:2]...)
	gam.AuthenticationType, gam.Repository = "local", repository
	identity, err := gam.IdentifyPassword(t.Context(), contract.Login{
		Name: "ana", Password: "Made-up-pass1", Parameters: []contract.Parameter{{ID: "Branch", Value: "north & a=b+c%20ñ"}},
	})
	expectIdentity(t, identity, err, ana)

	gam = withKey(t, replaying(t, true, harness.Exchanges(t, "rest-key.http")[:2]...))
	gam.AuthenticationType = "local"
	identity, err = gam.IdentifyPassword(t.Context(), contract.Login{
		Name: "plus", Password: "a+b%41 ñ€", Parameters: []contract.Parameter{{ID: "Branch", Value: "a+b%20c ñ"}},
	})
	expectIdentity(t, identity, err, "3b52624c-7be1-418f-83f5-85b5e9f43e49 plus plus@example.test Añá [] [{Gender N}]")
}

func expectError(t *testing.T, err error, code gamclient.Code, cause string) {
	t.Helper()
	if !errors.Is(err, code) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want error %d with %q", err, code, cause)
	}
}

var login = contract.Login{Name: "ana", Password: "Made-up-pass1"}

func TestRealGAMsErrors(t *testing.T) {
	recorded := harness.Exchanges(t, "provider-errors.http")
	for at, want := range []struct {
		code  gamclient.Code
		cause string
	}{
		{11, "error 11"}, {8, "error 18"}, {9, "error 9"}, {10, "error 10"},
		{12, "236: The client application has not been found"},
		{12, "116: Application secret not valid"}, {12, "235"}, {11, "error 11"}, {12, "291"},
	} {
		_, err := replaying(t, false, recorded[at]).IdentifyPassword(t.Context(), login)
		expectError(t, err, want.code, want.cause)
	}
	_, err := replaying(t, false, harness.Exchanges(t, "rest-plain.http")[0],
		recorded[11]).IdentifyPassword(t.Context(), login)
	expectError(t, err, 12, "user info route answered HTTP 417: its error 122")

	refusals := harness.Exchanges(t, "signin-refusals.http")
	_, err = replaying(t, false).IdentifyCallback(t.Context(), callback, refusals[1].Fields(), "")
	expectError(t, err, 12, "235: The application has received an invalid scope")
	_, err = replaying(t, false, refusals[2]).IdentifyCode(t.Context(), callback, "code", "")
	expectError(t, err, 12, "236")
}

func TestKeysThatDiffer(t *testing.T) {
	encrypted := harness.Exchanges(t, "rest-key.http")[0]
	_, err := replaying(t, false, encrypted).IdentifyPassword(t.Context(), login)
	expectError(t, err, 12, "give this type the application's encryption_key")
	gam := replaying(t, false, encrypted)
	gam.Key = testserver.Key(t, testserver.RecordedKey)
	_, err = gam.IdentifyPassword(t.Context(), login)
	expectError(t, err, 12, "another key")
	_, err = gam.IdentifyCallback(t.Context(), callback, harness.Exchanges(t, "remote-key.http")[1].Fields(), "")
	expectError(t, err, 12, "another key")
}

func TestWhatIsTypedCannotAddAFieldUnderAKey(t *testing.T) {
	for _, typed := range []contract.Login{
		{Name: "ana", Password: "x&authentication_type_name=other"}, {Name: "ana&Password=x", Password: "y"},
	} {
		_, err := withKey(t, replaying(t, false)).IdentifyPassword(t.Context(), typed)
		expectError(t, err, 11, "was not sent")
	}
	sound := contract.Login{
		Name: "ana", Password: "x", Parameters: []contract.Parameter{{ID: "Back", Value: "/p?a=1&state=2"}},
	}
	_, err := withKey(t, replaying(t, false)).IdentifyPassword(t.Context(), sound)
	expectError(t, err, 1000, "initial_properties holds &")
}

func TestAnErrorThatRepeatsThePassword(t *testing.T) {
	echo := harness.Exchange{
		Answer: harness.Page{Status: 400, Body: `{"Code":77,"Message":"cannot read password=Made-up-pass1"}`},
	}
	_, err := replaying(t, false, echo).IdentifyPassword(t.Context(), login)
	expectError(t, err, 12, "its error 77: (a message that is left out")
}
