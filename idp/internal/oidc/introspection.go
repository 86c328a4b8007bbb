package oidc

import (
	"errors"
	"net/http"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
)

// introspection has only Active if the token is not in force. An application's own token has no Subject.
type introspection struct {
	Active    bool   `json:"active"`
	Issuer    string `json:"iss,omitempty"`
	ClientID  string `json:"client_id,omitempty"`
	Subject   string `json:"sub,omitempty"`
	Scope     string `json:"scope,omitempty"`
	TokenType string `json:"token_type,omitempty"`
	Expires   int64  `json:"exp,omitempty"`
}

// ServeIntrospection tells an application with a secret whether a token is in force (RFC 7662).
func (d *Dialect) ServeIntrospection(w http.ResponseWriter, r *http.Request) error {
	caller, token, err := d.callerAndToken(r)
	if err != nil {
		return err
	}
	if caller.Public {
		return gamclient.ErrWrongClientSecret.Because("%s is public, so it may not ask about tokens", caller.ClientID)
	}
	var reply introspection
	switch live, err := d.Inspect(r, caller, token); {
	case errors.Is(err, gamclient.ErrStorage), errors.Is(err, gamclient.ErrServiceNotResponding):
		return err
	case err != nil:
		d.Logger.InfoContext(r.Context(), "token not in force", "client_id", caller.ClientID, "cause", err)
	default:
		reply = introspection{
			Active: true, Issuer: d.URL, ClientID: live.App.ClientID, Scope: strings.Join(live.Grant.Scopes, " "),
			Expires: live.Expires.Unix(),
		}
		if !live.IsRefresh {
			reply.TokenType = "Bearer"
		}
		if live.ClientToken == "" {
			reply.Subject = live.App.UserID(live.Session.User)
		}
	}
	sendJSON(w, http.StatusOK, reply)
	return nil
}

// ServeRevocation ends one of the caller's own tokens (RFC 7009). A token shows its kind, so token_type_hint is ignored.
func (d *Dialect) ServeRevocation(w http.ResponseWriter, r *http.Request) error {
	caller, token, err := d.callerAndToken(r)
	if err == nil {
		err = d.Revoke(r.Context(), caller, token)
	}
	if err == nil {
		w.WriteHeader(http.StatusOK)
	}
	return err
}

func (d *Dialect) callerAndToken(r *http.Request) (caller *flow.Application, token string, err error) {
	caller, form, err := d.AuthenticateClient(r, d)
	if err == nil && !form.Has("token") {
		err = gamclient.ErrInvalidInput.Because("the parameter token is missing")
	}
	return caller, form.Get("token"), err
}
