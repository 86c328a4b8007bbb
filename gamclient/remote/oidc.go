package remote

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// OIDC is an OpenID Connect provider, as a [gamclient.VisitProvider]. Use it with [gamclient.KindOAuth2].
type OIDC struct {
	Issuer       string
	ClientID     string
	ClientSecret string
	// Scopes are profile and email when empty. openid is always asked for.
	Scopes []string
	// Fields name claims of the ID token, or else of the user info. Start from [OpenID].
	Fields Fields
	// SkipUserInfo reads the ID token alone.
	SkipUserInfo bool
	// DiscoveryURL is the usual address below Issuer when empty.
	DiscoveryURL string
	// Require is optional.
	Require *Requirements
	// HTTPClient and Now are optional.
	HTTPClient *http.Client
	Now        func() time.Time

	discovered document[discovery]
}

type discovery struct {
	Issuer        string   `json:"issuer"`
	AuthorizeURL  string   `json:"authorization_endpoint"`
	TokenURL      string   `json:"token_endpoint"`
	UserInfoURL   string   `json:"userinfo_endpoint"`
	KeysURL       string   `json:"jwks_uri"`
	EndSessionURL string   `json:"end_session_endpoint"`
	ClientAuth    []string `json:"token_endpoint_auth_methods_supported"`

	// keys are fetched again whenever a token names one that is not known.
	keys *oidc.RemoteKeySet
}

// publicKeyAlgorithms leaves out none, and those that sign with the client's own secret.
var publicKeyAlgorithms = []string{
	oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
}

func (o *OIDC) source(visit gamclient.Visit) documentSource[discovery] {
	return documentSource[discovery]{
		route:   "discovery",
		address: cmp.Or(o.DiscoveryURL, strings.TrimSuffix(o.Issuer, "/")+"/.well-known/openid-configuration"),
		client:  o.HTTPClient, memos: visit.Memos, logger: visit.Logger,
		now: clock(o.Now), parse: o.parseDiscovery,
	}
}

func (o *OIDC) parseDiscovery(text []byte) (*discovery, error) {
	d := &discovery{}
	switch {
	case json.Unmarshal(text, d) != nil, d.AuthorizeURL == "", d.TokenURL == "", d.KeysURL == "":
		return nil, errors.New("it is not the JSON of an OpenID provider")
	case d.Issuer != o.Issuer:
		return nil,
			fmt.Errorf("it calls itself %.200q; write exactly that as issuer, with your own tenant for any {tenantid}", d.Issuer)
	}
	for _, address := range []string{d.AuthorizeURL, d.TokenURL, d.KeysURL, d.UserInfoURL, d.EndSessionURL} {
		isPlain := strings.HasPrefix(address, "http://") && strings.HasPrefix(o.Issuer, "http://")
		if address != "" && !strings.HasPrefix(address, "https://") && !isPlain {
			return nil, fmt.Errorf("it names %.200q, which does not start with https://", address)
		}
	}
	d.keys = oidc.NewRemoteKeySet(oidc.ClientContext(context.Background(), direct(o.HTTPClient)), d.KeysURL)
	return d, nil
}

// ProviderName implements [gamclient.NamedProvider].
func (o *OIDC) ProviderName() string { return o.Issuer }

// Check reads the discovery document now, and reports whether the provider can be signed out of.
func (o *OIDC) Check(ctx context.Context) (hasSignOut bool, err error) {
	d, err := o.source(gamclient.Visit{}).fetch(ctx)
	return err == nil && d.EndSessionURL != "", err
}

func (o *OIDC) flow(d *discovery) *OAuth2 {
	scopes := o.Scopes
	if len(scopes) == 0 {
		scopes = []string{"profile", "email"}
	}
	if !slices.Contains(scopes, oidc.ScopeOpenID) {
		scopes = append([]string{oidc.ScopeOpenID}, scopes...)
	}
	return &OAuth2{
		ClientID: o.ClientID, ClientSecret: o.ClientSecret, Scopes: scopes, HTTPClient: o.HTTPClient,
		AuthorizeURL: d.AuthorizeURL, TokenURL: d.TokenURL, UserInfoURL: d.UserInfoURL,
		BasicAuth: len(d.ClientAuth) == 0 || slices.Contains(d.ClientAuth, "client_secret_basic"),
	}
}

func nonceOf(visit gamclient.Visit) string {
	return oauth2.S256ChallengeFromVerifier("nonce " + visit.Verifier)
}

// Begin implements [gamclient.VisitProvider].
func (o *OIDC) Begin(ctx context.Context, visit gamclient.Visit) (string, error) {
	d, err := o.discovered.get(ctx, o.source(visit), false)
	if err != nil {
		return "", err
	}
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(visit.Verifier), oidc.Nonce(nonceOf(visit))}
	if visit.Fresh {
		options = append(options, oauth2.SetAuthURLParam("prompt", "login"), oauth2.SetAuthURLParam("max_age", "0"))
	}
	config := o.flow(d).config(visit.Callback)
	return config.AuthCodeURL(visit.State, options...), nil
}

// Finish implements [gamclient.VisitProvider].
func (o *OIDC) Finish(ctx context.Context, visit gamclient.Visit, reply url.Values) (gamclient.Identity, error) {
	d, err := o.discovered.get(ctx, o.source(visit), false)
	switch {
	case err != nil:
		return gamclient.Identity{}, err
	case reply.Has("iss") && reply.Get("iss") != o.Issuer:
		return gamclient.Identity{}, gamclient.ErrServiceFailed.Because("the answer comes from the issuer %.200q",
			reply.Get("iss"))
	case reply.Get("code") == "":
		return gamclient.Identity{}, gamclient.ErrCodeNotFound.Because(
			"the provider sent no code, but the error %.60q: %.300q", reply.Get("error"), reply.Get("error_description"))
	}
	flow := o.flow(d)
	tokens, err := flow.exchange(ctx, visit.Callback, reply.Get("code"), visit.Verifier)
	if err != nil {
		return gamclient.Identity{}, err
	}
	idToken, _ := tokens.Extra("id_token").(string)
	all, err := o.verify(ctx, d, idToken, nonceOf(visit))
	if err != nil {
		return gamclient.Identity{}, gamclient.ErrServiceFailed.Because("the ID token is refused: %w",
			secrets.Error(err, idToken))
	}
	methods := valuesAt(all.json(), "amr") // Only the ID token speaks of this login.
	if !o.SkipUserInfo && d.UserInfoURL != "" {
		info, err := flow.userInfo(ctx, tokens.AccessToken)
		if err == nil && !json.Valid(info) {
			info, err = o.verifyUserInfo(ctx, d, string(bytes.TrimSpace(info)))
		}
		if err = cmp.Or(err, all.fillFrom(info, o.Fields)); err != nil {
			return gamclient.Identity{}, err
		}
	}
	identity, err := all.identity(o.Fields)
	if seconds, _ := strconv.ParseFloat(scalar(all["auth_time"]), 64); seconds > 0 && seconds < 1e11 {
		identity.Authenticated = time.Unix(int64(seconds), 0)
	}
	identity.SignOutHint, identity.SecondFactor = idToken, showsSecondFactor(methods)
	identity.SignOutSubject, identity.SignOutSession = scalar(all["sub"]), scalar(all["sid"])
	return identity, cmp.Or(err, o.Require.checkJSON(identity, o.Fields, all.json()))
}
