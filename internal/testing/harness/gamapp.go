//go:build unix

package harness

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// AllGAMScopes is what GAM asks for with every box ticked.
const AllGAMScopes = "gam_user_data+gam_user_roles+gam_user_additional_data+session_initial_prop+session_app_data"

// GAMApp stands in for a GeneXus application with the types GAMRemote and GAMRemoteREST. It writes what GAM 18 was
// seen to write and fails where that failed, with GAM's error numbers. It shares no code with the provider.
type GAMApp struct {
	T testing.TB
	// Provider and Home are base addresses, before /oauth/gam. Home is never called: tests hand the app its redirects.
	Provider, Home    string
	ClientID, Secret  string
	Key               *contract.Key
	Scopes            string
	InitialProperties string

	// Users are the accounts that logins have made, in that order.
	Users []*GAMUserInfo
	// Session is nil while nobody is signed in.
	Session *GAMSession
	state   string
}

// GAMSession is a login at a [GAMApp].
type GAMSession struct {
	Access   string `json:"access_token"`
	Refresh  string `json:"refresh_token"`
	UserGUID string `json:"user_guid"`
	User     *GAMUserInfo
	routes   string
}

// GAMUserInfo is what a [GAMApp] reads of the user info.
type GAMUserInfo struct {
	GUID, Username, Email, Birthday string
	ExternalID                      string `json:"external_id"`
	VerifiedEmail                   bool   `json:"verified_email"`
	Roles                           []string
	Attributes                      []contract.Attribute
	InitialProperties               []struct{ ID, Value string } `json:"initial_properties"`
}

// message is a request: names and values in turn, those of inside going into key= if it is encrypted.
func (a *GAMApp) message(encrypted bool, outside, inside []string) string {
	var fields, packed []string
	for pair := range slices.Chunk(outside, 2) {
		fields = append(fields, pair[0]+"="+url.QueryEscape(pair[1]))
	}
	for pair := range slices.Chunk(inside, 2) {
		switch {
		case pair[1] == "":
		case encrypted:
			packed = append(packed, pair[0]+"="+pair[1])
		default:
			fields = append(fields, pair[0]+"="+url.QueryEscape(pair[1]))
		}
	}
	if encrypted {
		fields = append(fields, "key="+url.QueryEscape(a.Key.Encrypt(strings.Join(packed, "&"))))
	}
	return strings.Join(fields, "&")
}

const ownRepository = "a9ed9053-3f9b-4984-a687-abb8a69d0b66"

// SignInURL starts a GAMRemote login.
func (a *GAMApp) SignInURL() string {
	a.state = "GRESTD" + rand.Text()[:24]
	return a.Provider + "/oauth/gam/signin?" + a.message(a.Key != nil,
		[]string{"oauth", "auth", "client_id", a.ClientID, "repository_ssorest", ownRepository},
		[]string{
			"redirect_uri", a.Home + "/oauth/gam/callback", "state", a.state,
			"scope", a.Scopes, "initial_properties", a.InitialProperties,
		})
}

// Callback finishes a GAMRemote login, and returns GAM's error or 0.
func (a *GAMApp) Callback(redirect Page) int {
	a.T.Helper()
	if !strings.HasPrefix(redirect.Location, a.Home+"/oauth/gam/callback?") {
		a.T.Fatalf("no way back to the application: HTTP %d %s%s", redirect.Status, redirect.Location, redirect.Body)
	}
	query, refusal := redirect.Query(), 0
	switch {
	case query.Get("state") != a.state:
		return 88
	case query.Has("error"), query.Has("error_code") && json.Unmarshal([]byte(query.Get("error_code")), &refusal) != nil:
		return 273
	case refusal != 0:
		return refusal
	}
	code, state, encrypted := query.Get("code"), "", query.Has("key")
	if encrypted {
		plain, err := a.Key.Decrypt(query.Get("key"))
		testserver.Check(a.T, err)
		code, state = strings.Split(plain+"=", "=")[1], a.state
	}
	return a.logIn("", encrypted, a.message(encrypted, []string{"client_id", a.ClientID}, []string{
		"code", code, "client_secret", a.Secret, "redirect_uri",
		a.Home + "/oauth/gam/callback", "grant_type", "authorization_code", "state", state,
	}))
}

// LogIn is a GAMRemoteREST login. It returns GAM's error or 0.
func (a *GAMApp) LogIn(name, password, authenticationType string) int {
	scopes := a.Scopes
	if a.Key == nil {
		scopes = url.QueryEscape(scopes)
	}
	return a.logIn("v2.0/", a.Key != nil,
		a.message(a.Key != nil, []string{"client_id", a.ClientID, "repository_ssorest", ownRepository}, []string{
			"grant_type", "password", "client_secret", a.Secret, "scope", scopes, "username", name, "password", password,
			"authentication_type_name", authenticationType, "initial_properties", a.InitialProperties,
		}))
}

func (a *GAMApp) logIn(routes string, encrypted bool, request string) int {
	session, info, isREST := &GAMSession{routes: routes}, &GAMUserInfo{}, routes != ""
	if code := a.tokens(session, encrypted, request); code != 0 {
		return code
	}
	method, authorization, form := http.MethodPost, "Bearer "+session.Access, "access_token="+session.Access
	if encrypted {
		authorization, form = "", "client_id="+a.ClientID+"&repository=&key="+url.QueryEscape(a.Key.Encrypt(session.Access))
	} else if isREST {
		method, form = http.MethodGet, ""
	}
	text, code := a.read(a.call(method, routes+"userinfo", authorization, form), encrypted)
	switch {
	case code != 0:
		return code
	case json.Unmarshal(text, info) != nil && isREST:
		return 98
	case !info.VerifiedEmail:
		return 274
	case cmp.Or(info.GUID, info.ExternalID, info.Email, info.Username) == "":
		return 5
	case isREST && session.UserGUID != info.GUID && session.UserGUID != info.ExternalID:
		return 98
	case isREST && info.Email != "" && badEmail.MatchString(info.Email):
		return 62
	}
	for i, role := range info.Roles {
		if slices.ContainsFunc(info.Roles[:i], func(other string) bool { return asStored(other) == asStored(role) }) {
			return 126
		}
	}
	session.User, a.Session = a.store(info), session
	return 0
}

var badEmail = regexp.MustCompile(`@[^.]*$|--|\.\.|^\.|[&=#%’ ]|@.*@`)

func asStored(id string) string {
	runes := []rune(strings.TrimSpace(id))
	return string(runes[:min(len(runes), 100)])
}

// store takes over any user with the same GUID, external id or email.
func (a *GAMApp) store(info *GAMUserInfo) *GAMUserInfo {
	same := func(a, b string) bool { return a != "" && strings.EqualFold(asStored(a), asStored(b)) }
	for _, user := range a.Users {
		byNameAlone := cmp.Or(info.GUID, info.ExternalID, info.Email) == "" && same(user.Username, info.Username)
		if same(user.GUID, info.GUID) || same(user.ExternalID, info.ExternalID) ||
			same(user.Email, info.Email) || byNameAlone {
			*user = *info
			return user
		}
	}
	a.Users = append(a.Users, info)
	return info
}

func (a *GAMApp) tokens(session *GAMSession, encrypted bool, request string) int {
	text, code := a.read(a.call(http.MethodPost, session.routes+"access_token", "", request), encrypted)
	if code == 0 && (json.Unmarshal(text, session) != nil || session.Access == "") {
		return 272
	}
	return code
}

func (a *GAMApp) call(method, route, authorization, form string) Page {
	caller := NewBrowser(a.T)
	if authorization != "" {
		caller.Header.Set("Authorization", authorization)
	}
	return caller.Send(method, a.Provider+"/oauth/gam/"+route, "application/x-www-form-urlencoded", form)
}

// read returns nothing for a reply that should have been encrypted and was not.
func (a *GAMApp) read(page Page, encrypted bool) (text []byte, code int) {
	if page.Status != http.StatusOK {
		var refusal struct{ Code int }
		_ = json.Unmarshal([]byte(page.Body), &refusal)
		return nil, cmp.Or(refusal.Code, 270)
	}
	if encrypted {
		page.Body, _ = a.Key.Decrypt(page.Body)
	}
	return []byte(page.Body), 0
}

// Renew does what GAM does when the token's time is up. It returns GAM's error or 0.
func (a *GAMApp) Renew() int {
	session := a.Session
	if a.Session = nil; session.Refresh == "" {
		page := a.call(http.MethodPost, "signout?oauth=expire&server_ip=1", session.Access, "")
		if page.Status != http.StatusOK || page.Body != "" {
			a.T.Errorf("oauth=expire gives HTTP %d %s", page.Status, page.Body)
		}
		return 103
	}
	code := a.tokens(session, a.Key != nil, a.message(a.Key != nil, []string{"client_id", a.ClientID},
		[]string{"grant_type", "refresh_token", "client_secret", a.Secret, "refresh_token", session.Refresh}))
	if code == 0 {
		a.Session = session
	}
	return code
}

// SignOutURL starts a sign-out that ends at after.
func (a *GAMApp) SignOutURL(after string) string {
	return a.toProvidersSignOut(after, a.Session.Access, "1", "end")
}

// Visit takes a step of a sign-out. It returns where the browser goes next, or GAM's error.
func (a *GAMApp) Visit(redirect Page) (next string, code int) {
	a.T.Helper()
	if !strings.HasPrefix(redirect.Location, a.Home+"/oauth/gam/signout?") {
		a.T.Fatalf("no visit to %s: HTTP %d %s%s", a.ClientID, redirect.Status, redirect.Location, redirect.Body)
	}
	switch query := redirect.Query(); {
	case query.Has("key"):
		return "", 275
	case query.Has("repository"):
		return "", 2
	case query.Get("server_ip") != "0":
		return "", 236
	case query.Get("token") == "":
		return "", 90
	case a.Session == nil, query.Get("token") != a.Session.Access, query.Get("client_id") != a.ClientID:
		return "", 230
	default:
		return a.toProvidersSignOut(query.Get("redirect_uri"), query.Get("token"), "0", query.Get("state")), 0
	}
}

func (a *GAMApp) toProvidersSignOut(after, token, firstCall, state string) string {
	a.Session = nil
	return a.Provider + "/oauth/gam/signout?" + a.message(a.Key != nil,
		[]string{"oauth", "signout", "client_id", a.ClientID, "server_ip", "1"},
		[]string{"redirect_uri", after, "token", token, "first_call", firstCall, "state", state})
}
