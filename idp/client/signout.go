package client

import (
	"net/http"
	"net/url"
)

// SignOutURL is where to send the browser to sign out. after is one of the application's
// registered addresses, and gets state back; if it is empty the provider shows its own page.
func (a *App) SignOutURL(token, after, state string) string {
	return a.route("signout") + "?" + url.Values{
		"client_id": {a.ClientID}, "token": {token}, "redirect_uri": {after}, "state": {state},
	}.Encode()
}

// SignOutHandler serves the application's sign-out URL, which the browser visits when
// another application signs out. It calls forget, and sends the browser back to the provider.
//
// Anyone can send a browser here, so forget must end only the session that holds this access token. It must not write
// a body.
func (a *App) SignOutHandler(forget func(w http.ResponseWriter, r *http.Request, token string)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		isOurs := query.Get("client_id") == a.ClientID
		if isGAMsForm := query.Get("oauth") == "signout"; a.Key != nil && !isGAMsForm { // With gam_remote, it is plain.
			// What cannot be read leaves no token, and is refused below.
			plain, _ := a.Key.Decrypt(query.Get("key"))
			query, _ = url.ParseQuery(plain)
		}
		if !isOurs || query.Get("token") == "" || query.Get("state") == "" {
			http.Error(w, "This is not a sign-out request for this application.", http.StatusBadRequest)
			return
		}
		forget(w, r, query.Get("token"))
		w.Header().Set("Cache-Control", "no-store")
		// Not to the request's redirect_uri, which would make this an open redirector.
		http.Redirect(w, r, a.route("signout")+"?"+url.Values{"state": {query.Get("state")}}.Encode(), http.StatusSeeOther)
	})
}
