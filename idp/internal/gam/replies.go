package gam

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

// sendReply answers with JSON, under the application's key if the request was.
func sendReply[Reply tokenReply | gamclient.UserInfo](
	w http.ResponseWriter, r *http.Request, app *flow.Application, reply Reply,
) {
	encoded, _ := json.Marshal(reply) // These types hold nothing that can fail to encode.
	text := string(encoded) + "\n"
	if encrypts(app, r.PostForm) && app.Key != nil {
		text = app.Key.Encrypt(string(encoded))
	}
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	_, _ = io.WriteString(w, text) // A caller that hung up cannot be told.
}

// SendError writes a refusal as GAM's JSON.
func SendError(w http.ResponseWriter, r *http.Request, failure *gamclient.Error) {
	status, challenge := flow.HTTPStatus(failure.Code), "Bearer"
	_, _, isBasic := r.BasicAuth()
	if isBasic && (failure.Code == gamclient.ErrWrongClientSecret || failure.Code == gamclient.ErrClientNotFound) {
		status, challenge = http.StatusUnauthorized, `Basic realm="gambridge", charset="UTF-8"`
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", challenge)
	}
	gamoauth.SendError(w, status, int(failure.Code), messageOf(failure))
}

// CodeReply implements [flow.Dialect].
func (Dialect) CodeReply(a flow.Request, code string) (url.Values, error) {
	reply := url.Values{"code": {code}, "state": {a.State}}
	if encrypts(a.App, a.Query) {
		return gamoauth.Callback.Pack(a.App.Key, reply)
	}
	return reply, nil
}

// ErrorReply sends an error back to a GAM, unencrypted as GAM's own is. Any other application's error stays on our
// page, as RFC 9700 advises.
func (Dialect) ErrorReply(a flow.Request, failure *gamclient.Error) url.Values {
	if !a.App.GAMRemote || a.State == "" {
		return nil
	}
	return url.Values{
		"error_code": {strconv.Itoa(int(failure.Code))}, "error_message": {messageOf(failure)}, "state": {a.State},
	}
}

func messageOf(failure *gamclient.Error) string {
	return cmp.Or(failure.ServiceMessage, failure.Code.Error())
}
