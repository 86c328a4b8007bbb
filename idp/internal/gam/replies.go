package idp

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

// sendReply answers with JSON, under the application's key if the request was.
func sendReply[Reply tokenReply | gamclient.UserInfo](
	w http.ResponseWriter, r *http.Request, app *Application, reply Reply,
) {
	encoded, _ := json.Marshal(reply) // These types hold nothing that can fail to encode.
	text := string(encoded) + "\n"
	if app.encrypts(r.PostForm) && app.Key != nil {
		text = app.Key.Encrypt(string(encoded))
	}
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	_, _ = io.WriteString(w, text) // A caller that hung up cannot be told.
}

func sendErrorJSON(w http.ResponseWriter, r *http.Request, failure *gamclient.Error) {
	status, challenge := httpStatus(failure.Code), "Bearer"
	_, _, isBasic := r.BasicAuth()
	if isBasic && (failure.Code == gamclient.ErrWrongClientSecret || failure.Code == gamclient.ErrClientNotFound) {
		status, challenge = http.StatusUnauthorized, `Basic realm="gambridge", charset="UTF-8"`
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", challenge)
	}
	gamoauth.SendError(w, status, int(failure.Code), messageOf(failure))
}

// sendErrorToCallback is plain even for an application with a key, as GAM's own is.
func (p *Provider) sendErrorToCallback(
	w http.ResponseWriter, r *http.Request, to callbackError, failure *gamclient.Error,
) {
	answer := url.Values{"error_code": {strconv.Itoa(int(failure.Code))}, "error_message": {messageOf(failure)}}
	if to.request.openID != nil {
		answer = url.Values{"error": {standardError(failure)}, "error_description": {failure.Code.Error()}}
	}
	redirect(w, r, withQuery(to.request.redirectURI, p.withState(to.request, answer)))
}

func messageOf(failure *gamclient.Error) string {
	return cmp.Or(failure.ServiceMessage, failure.Code.Error())
}
