package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/secrets"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

// GAM is another GAM, or another gambridge. As a [gamclient.RedirectProvider] it is GAMRemote,
// and as a [gamclient.PasswordProvider] GAMRemoteREST. Use it with [gamclient.KindGAMRemote].
type GAM struct {
	// URL is the provider's base, before /oauth/gam.
	URL          string
	ClientID     string
	ClientSecret string
	// Key is the application's encryption key at the provider, if it has one.
	Key *contract.Key
	// Scopes is gam_user_data when empty.
	Scopes gamclient.Scopes
	// AuthenticationType and Repository choose among the provider's own. Both are optional.
	AuthenticationType string
	Repository         string
	// HTTPClient is optional.
	HTTPClient *http.Client
}

// ProviderName implements [gamclient.NamedProvider]. It is the URL, with the repository if one is chosen.
func (g *GAM) ProviderName() string {
	return strings.TrimSpace(strings.TrimSuffix(g.URL, "/") + " " + g.Repository)
}

func (g *GAM) route(path string) string { return strings.TrimSuffix(g.URL, "/") + "/oauth/gam/" + path }

// clientFields are those of every request.
func (g *GAM) clientFields() url.Values {
	fields := url.Values{"client_id": {g.ClientID}}
	if g.Repository != "" {
		fields.Set("repository", g.Repository)
	}
	return fields
}

// loginFields are those that both ways in share.
func (g *GAM) loginFields() url.Values {
	fields := g.clientFields()
	fields.Set("scope", cmp.Or(g.Scopes.String(), gamclient.ScopeUserData))
	if g.AuthenticationType != "" {
		fields.Set("authentication_type_name", g.AuthenticationType)
	}
	return fields
}

func (g *GAM) pack(layout gamoauth.Layout, fields url.Values) (url.Values, error) {
	if g.Key == nil {
		return fields, nil
	}
	return layout.Pack(g.Key, fields)
}

// AuthorizationURL implements [gamclient.RedirectProvider].
func (g *GAM) AuthorizationURL(callback, state, verifier string) string {
	query := g.loginFields()
	query.Set("oauth", "auth")
	query.Set("response_type", "code")
	query.Set("redirect_uri", callback)
	query.Set("state", state)
	query.Set("code_challenge", oauth2.S256ChallengeFromVerifier(verifier))
	query.Set("code_challenge_method", "S256")
	// Nothing here is secret, so an address that key= cannot carry goes as it is.
	if packed, err := g.pack(gamoauth.SignIn, query); err == nil {
		query = packed
	}
	return g.route("signin") + "?" + query.Encode()
}

// IdentifyCallback implements [gamclient.CallbackProvider].
func (g *GAM) IdentifyCallback(
	ctx context.Context, callback string, query url.Values, verifier string,
) (gamclient.Identity, error) {
	if query.Has("error_code") {
		code, _ := strconv.Atoi(query.Get("error_code"))
		return gamclient.Identity{}, refusal("sign-in", http.StatusFound,
			code, secrets.Screen(query.Get("error_message"), g.ClientSecret))
	}
	if query.Has("key") {
		if g.Key == nil {
			return gamclient.Identity{}, errUnexpectedlyEncrypted
		}
		plain, err := gamoauth.Decrypt(g.Key, query)
		if err == nil {
			query, err = gamoauth.Callback.Unpack(query, plain)
		}
		if err != nil {
			return gamclient.Identity{}, gamclient.ErrServiceFailed.Because("key= of the callback cannot be read: %w", err)
		}
	}
	if query.Get("code") == "" {
		return gamclient.Identity{}, gamclient.ErrCodeNotFound.Because("the provider sent no code")
	}
	return g.spendCode(ctx, callback, query.Get("code"), query.Get("state"), verifier)
}

// IdentifyCode implements [gamclient.RedirectProvider]. With a Key the code comes encrypted, so use IdentifyCallback.
func (g *GAM) IdentifyCode(ctx context.Context, callback, code, verifier string) (gamclient.Identity, error) {
	return g.spendCode(ctx, callback, code, "", verifier)
}

func (g *GAM) spendCode(ctx context.Context, callback, code, state, verifier string) (gamclient.Identity, error) {
	form := g.clientFields()
	form.Set("grant_type", "authorization_code")
	form.Set("client_secret", g.ClientSecret)
	form.Set("redirect_uri", callback)
	form.Set("code", code)
	form.Set("code_verifier", verifier)
	if g.Key != nil {
		form.Set("state", state)
	}
	form, err := g.pack(gamoauth.Code, form)
	if err != nil {
		return gamclient.Identity{}, gamclient.ErrServiceFailed.Because("%w", err)
	}
	token, err := g.token(ctx, "access_token", form, code)
	if err != nil {
		return gamclient.Identity{}, err
	}
	identity, err := g.identify(ctx, call{address: g.route("userinfo"), form: url.Values{"access_token": {token}}}, token)
	identity.SignOutHint, identity.SignOutSession = token, token
	return identity, err
}

// SignOutURL implements [gamclient.SignOutForwarder], in the form in which GAM's own client asks.
func (g *GAM) SignOutURL(_ context.Context, visit gamclient.Visit, token string) (string, error) {
	query := url.Values{
		"oauth": {"signout"}, "client_id": {g.ClientID}, "redirect_uri": {visit.SignedOutURL}, "token": {token},
		"state": {visit.State}, "server_ip": {"1"}, "first_call": {"1"},
	}
	if g.Key != nil {
		query.Set("client_secret", g.ClientSecret) // It travels inside key=.
	}
	query, err := g.pack(gamoauth.SignOut, query)
	return g.route("signout") + "?" + query.Encode(), err
}

// ReadSignOut implements [gamclient.SignOutReceiver]. The visit is never encrypted or signed. Its proof is the access
// token of the login, which only the provider and we know.
func (g *GAM) ReadSignOut(_ context.Context, _ gamclient.Visit, request *http.Request) (gamclient.RemoteSignOut, error) {
	visit := request.Form
	if visit.Get("client_id") != g.ClientID || visit.Get("token") == "" {
		return gamclient.RemoteSignOut{}, gamclient.ErrInvalidInput.Because(
			"the visit has no token, or is for the client_id %.60q and not for ours", visit.Get("client_id"))
	}
	back := g.clientFields()
	maps.Copy(back, url.Values{"oauth": {"signout"}, "server_ip": {"1"}, "first_call": {"0"}})
	for _, name := range []string{"redirect_uri", "token", "state"} {
		if visit.Has(name) {
			back.Set(name, visit.Get(name))
		}
	}
	// A stranger's text is not encrypted under our key. The fields came unencrypted, so they can go back that way.
	plain := g.route("signout") + "?" + back.Encode()
	signOut := gamclient.RemoteSignOut{Sessions: []string{visit.Get("token")}, ReturnURL: plain, ReturnURLIfUnknown: plain}
	if packed, err := g.pack(gamoauth.SignOut, back); err == nil {
		signOut.ReturnURL = g.route("signout") + "?" + packed.Encode()
	}
	return signOut, nil
}

// IdentifyPassword implements [gamclient.PasswordProvider]. The login's parameters become initial properties.
func (g *GAM) IdentifyPassword(ctx context.Context, login contract.Login) (gamclient.Identity, error) {
	form := g.loginFields()
	form.Set("grant_type", "password")
	form.Set("client_secret", g.ClientSecret)
	form.Set("username", login.Name)
	form.Set("password", login.Password)
	if g.Key == nil {
		form.Set("scope", strings.ReplaceAll(form.Get("scope"), "+", "%2B")) // GAM encodes it twice on this route.
	}
	if len(login.Parameters) > 0 {
		form.Set("initial_properties", initialProperties(login.Parameters))
	}
	form, err := g.pack(gamoauth.Password, form)
	if err != nil {
		code := gamclient.ErrInvalidInput // Not the person's fault, so not a guess.
		if !gamoauth.CanPack(login.Name) || !gamoauth.CanPack(login.Password) {
			code = gamclient.ErrWrongCredentials
		}
		return gamclient.Identity{}, code.Because("the login was not sent: %w", err)
	}
	token, err := g.token(ctx, "v2.0/access_token", form, login.Password)
	if err != nil {
		return gamclient.Identity{}, err
	}
	return g.identify(ctx, call{address: g.route("v2.0/userinfo")}, token)
}

func initialProperties(parameters []contract.Parameter) string {
	type property struct {
		ID    string `json:"Id"`
		Token string `json:",omitempty"`
		Value string
	}
	properties := make([]property, len(parameters))
	for i, parameter := range parameters {
		properties[i] = property(parameter)
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(properties) // Strings always encode.
	return strings.TrimSpace(text.String())
}

// token returns an access token. proof is the password or the code, to be kept out of errors.
func (g *GAM) token(ctx context.Context, route string, form url.Values, proof string) (string, error) {
	text, err := g.ask(ctx, call{route: "token", address: g.route(route), form: form}, proof)
	if err != nil {
		return "", err
	}
	var reply struct {
		AccessToken string `json:"access_token"`
	}
	if json.Unmarshal(text, &reply) != nil || reply.AccessToken == "" {
		return "", failure("token", http.StatusOK, "the reply has no access_token")
	}
	return reply.AccessToken, nil
}

// identify reads the user info. plain is the route's request for when there is no key.
func (g *GAM) identify(ctx context.Context, plain call, token string) (gamclient.Identity, error) {
	request := call{route: "user info", address: plain.address, form: plain.form, bearer: token}
	if g.Key != nil {
		request.bearer = ""
		request.form = url.Values{
			"client_id": {g.ClientID}, "repository": {g.repositoryOf(token)}, "key": {g.Key.Encrypt(token)},
		}
	} else if request.form != nil && g.Repository != "" {
		request.form.Set("repository", g.Repository)
	}
	text, err := g.ask(ctx, request, token)
	if err != nil {
		return gamclient.Identity{}, err
	}
	var info gamclient.UserInfo
	if err := json.Unmarshal(text, &info); err != nil {
		return gamclient.Identity{}, gamclient.ErrServiceFailed.Because("reading the user info: %w", err)
	}
	return info.Identity(), nil
}

// repositoryOf does as GAM's client does: a real GAM's tokens start with its repository's GUID and a !.
func (g *GAM) repositoryOf(token string) string {
	if repository, _, found := strings.Cut(token, "!"); found && g.Repository == "" {
		return repository
	}
	return g.Repository
}
