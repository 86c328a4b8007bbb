package gam

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
)

type tokenReply struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int    `json:"expires_in"`
	RefreshToken string `json:"refresh_token"`
	Scope        string `json:"scope"`
	UserGUID     string `json:"user_guid,omitempty"`
}

// ServeToken exchanges a code.
func (d Dialect) ServeToken(w http.ResponseWriter, r *http.Request) error {
	return d.sendTokens(w, r, "authorization_code", d.SpendCode)
}

// ServeTokenV2 is the password grant.
func (d Dialect) ServeTokenV2(w http.ResponseWriter, r *http.Request) error {
	return d.sendTokens(w, r, "password", d.checkPassword)
}

func (d Dialect) sendTokens(w http.ResponseWriter, r *http.Request, grantType string, prove flow.Proof) error {
	i, err := d.Issue(r, d, grantType, prove)
	if err != nil {
		return err
	}
	reply := tokenReply{
		TokenType: "Bearer", ExpiresIn: int(i.App.TokenLifetime.Seconds()), Scope: gamclient.Scopes(i.Grant.Scopes).String(),
	}
	if reply.AccessToken, reply.RefreshToken = d.Tokens(i); i.ClientToken == "" {
		reply.UserGUID = tokenUserID(i.App, i.Session, i.Grant.Scopes)
	}
	sendReply(w, r, i.App, reply)
	return nil
}

// tokenUserID is the token reply's user_guid. GAMRemoteREST refuses one that the user info does not repeat.
func tokenUserID(app *flow.Application, session gamclient.Session, scopes gamclient.Scopes) string {
	id := app.UserID(session.User)
	if !app.GAMRemote {
		return id
	}
	info, _ := app.ForGAM().UserInfo(session, scopes) // Scopes that are no longer allowed release nothing.
	for _, released := range []*string{info.GUID, info.ExternalID} {
		if released != nil && *released == id {
			return id
		}
	}
	return ""
}

func (d Dialect) checkPassword(
	ctx context.Context, app *flow.Application, form url.Values,
) (grant gamclient.Grant, session gamclient.Session, err error) {
	if !app.PasswordGrant {
		return grant, session, gamclient.ErrPasswordGrantNotAllowed.Because("set password_grant for the application %s",
			app.ClientID)
	}
	if name := form.Get("repository"); name != "" && !strings.EqualFold(name, d.Repository.GUID()) {
		return grant, session, gamclient.ErrRepositoryNotFound.Because("this repository is %s, not %.60q",
			d.Repository.GUID(), name)
	}
	scopes, err := app.ForGAM().GrantScopes(gamclient.ParseScopes(form.Get("scope")))
	if err != nil {
		return grant, session, err
	}
	credentials := gamclient.Credentials{
		AuthenticationType: form.Get(flow.TypeField), Name: form.Get("username"), Password: form.Get("password"),
	}
	if credentials.InitialProperties, err = readInitialProperties(form); err != nil {
		return grant, session, err
	}
	credentials.Parameters = flow.CustomParameters(credentials.InitialProperties)
	if session, err = d.logInByGrant(ctx, app, form, credentials); err != nil {
		return grant, session, err
	}
	grant, err = d.GrantDirectly(ctx, app, session, scopes)
	return grant, session, err
}

// logInByGrant speaks GAM's protocol, in which the second request repeats the name, with the code for a password.
func (d Dialect) logInByGrant(
	ctx context.Context, app *flow.Application, form url.Values, credentials gamclient.Credentials,
) (gamclient.Session, error) {
	authenticationType := cmp.Or(credentials.AuthenticationType, d.Repository.AuthenticationTypes()[0].Name)
	credentials.SecondStep = url.Values{
		"client": {app.ClientID}, "name": {strings.ToLower(strings.TrimSpace(credentials.Name))},
		"type": {authenticationType},
	}.Encode()
	var session gamclient.Session
	var err error
	switch step := form.Get("otp_step"); step {
	case "", "0", "1":
		session, err = d.Repository.Login(ctx, credentials)
	case "2":
		session, err = d.Repository.SecondStep(ctx, credentials.SecondStep, credentials.Password)
	default:
		return session, gamclient.ErrBadOTPStep.Because("otp_step is %.20q", step)
	}
	if err == nil {
		return session, nil
	}
	failure := *flow.AsFailure(err)
	page := d.PasswordPageFor(authenticationType, err)
	isExpired := failure.Code == gamclient.ErrPasswordExpired
	switch {
	case app.GAMRemote && (isExpired || failure.Code == gamclient.ErrPasswordMustChange):
		// A GAM takes 23 and 24 to be about a password of its own, and then creates a user or clears one's data.
		failure.Code = gamclient.ErrChangePasswordElsewhere
		failure.ServiceMessage = withAddress(messageOf(&failure), page)
	case isExpired && failure.ServiceMessage == "":
		failure.ServiceMessage = withAddress(messageOf(&failure), page)
	}
	return session, flow.LoggedError{Cause: &failure}
}

func withAddress(message, address string) string {
	if strings.Contains(message, address) {
		return message
	}
	return message + " " + address
}
