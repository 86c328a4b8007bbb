package idp_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/idp/client"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func call(t *testing.T, handler http.Handler, address, authorization string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequestWithContext(t.Context(), http.MethodGet, address, nil), httptest.NewRecorder()
	request.Header.Set("Authorization", authorization)
	handler.ServeHTTP(response, request)
	return response
}

func TestMiddleware(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	app := &client.App{ProviderURL: s.URL, ClientID: "shop"}
	api := app.Require("user_username", "gam_user_roles")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		info, _ := client.User(r.Context())
		_, _ = io.WriteString(w, *info.Username)
	}))
	expect := func(authorization, want string) {
		t.Helper()
		response := call(t, api, "/", authorization)
		if !strings.HasPrefix(fmt.Sprint(response.Code, " ", response.Body), want) {
			t.Errorf("got HTTP %d %s, want %s", response.Code, response.Body, want)
		}
	}
	token := s.PasswordGrant("shop").Access
	expect("Bearer "+token, "200 ana")
	expect("", `401 {"error":{"code":"112","message":"There is no such access token."},"Code":112,`)
	expect(s.PasswordGrant("shop", "scope", "gam_user_data").Access, `403 {"error":{"code":"234"`)
	expect(s.SignIn(harness.NewBrowser(t), "crm").Access, `401 {"error":{"code":"112"`)
	harness.NewBrowser(t).Open(app.SignOutURL(token, "", ""))
	expect(token, `401 {"error":{"code":"102"`)
	app.ProviderURL = "http://" + testserver.FreeAddress(t)
	expect(token, "503")
}

func TestSignOutHandler(t *testing.T) {
	key := testserver.Key(t, testserver.RecordedKey)
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[1].Key, c.Applications[2].Key, c.Applications[2].GAMRemote = key, key, true
	})
	browser := harness.NewBrowser(t)
	tokens := signInEverywhere(s, browser)
	page := browser.Open((&client.App{ProviderURL: s.URL, ClientID: "shop"}).SignOutURL(tokens["shop"].Access,
		"https://shop.test/", "bye"))
	for _, app := range []*client.App{
		{ProviderURL: s.URL, ClientID: "wiki", Key: key}, {ProviderURL: s.URL, ClientID: "crm", Key: key},
	} {
		var forgotten string
		handler := app.SignOutHandler(func(_ http.ResponseWriter, _ *http.Request, token string) { forgotten += token })
		refused := call(t, handler, "/?client_id=other&token=t&state=s", "").Code
		if plain := call(t, handler, "/?client_id=crm&token=t&state=s", "").Code; plain != http.StatusBadRequest {
			t.Errorf("%s: a plain visit to an application with a key gives HTTP %d", app.ClientID, plain)
		}
		back := call(t, handler, strings.Replace(page.Location, "redirect_uri=http", "redirect_uri=evil", 1),
			"").Header().Get("Location")
		if refused != http.StatusBadRequest || forgotten != tokens[app.ClientID].Access ||
			!strings.HasPrefix(back, s.Route("signout?")) {
			t.Fatalf("%s: HTTP %d, forgot %q, went to %s", app.ClientID, refused, forgotten, back)
		}
		page = browser.Open(back)
	}
	if page.Location != "https://shop.test/?state=bye" {
		t.Errorf("it ends at %s", page.Location)
	}
}

func TestTheClientRefusesAProviderThatDoesNotSayWhoseTokenItIs(t *testing.T) {
	gam := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"username":"ana"}`)
	}))
	defer gam.Close()
	api := (&client.App{ProviderURL: gam.URL, ClientID: "shop"}).Require()(http.NotFoundHandler())
	if got := call(t, api, "/", "Bearer token"); got.Code != http.StatusUnauthorized {
		t.Errorf("HTTP %d %s", got.Code, got.Body)
	}
}
