package demo

import (
	"crypto/rand"
	_ "embed"
	"encoding/json"
	"html/template"
	"net/http"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/idp/client"
)

var (
	//go:embed sample.html
	sampleText string
	samplePage = template.Must(template.New("").Parse(sampleText))
)

// sample is a tiny application that keeps its access token in a cookie.
type sample struct {
	client.App
	Title, Home, Other string
}

func newSample(base, name, title, other string, routes *http.ServeMux) *sample {
	s := &sample{
		App:   client.App{ProviderURL: base, ClientID: name, ClientSecret: rand.Text()},
		Title: title, Home: base + "/" + name + "/", Other: other,
	}
	routes.HandleFunc("GET /"+name+"/{$}", s.show)
	routes.HandleFunc("GET /"+name+"/signin", s.signIn)
	routes.HandleFunc("GET /"+name+"/callback", s.callback)
	routes.HandleFunc("POST /"+name+"/signout", s.signOut)
	routes.Handle("GET /"+name+"/signed-out", s.SignOutHandler(func(w http.ResponseWriter, r *http.Request, token string) {
		if s.recall(r, "token") == token {
			s.remember(w, "token", "")
		}
	}))
	return s
}

func (s *sample) remember(w http.ResponseWriter, name, value string) {
	http.SetCookie(w, &http.Cookie{
		Name: s.ClientID + "_" + name, Value: value, Path: "/" + s.ClientID + "/",
		HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

func (s *sample) recall(r *http.Request, name string) string {
	if cookie, err := r.Cookie(s.ClientID + "_" + name); err == nil {
		return cookie.Value
	}
	return ""
}

func (s *sample) show(w http.ResponseWriter, r *http.Request) {
	page := struct {
		*sample
		Name, Info string
	}{sample: s}
	if token := s.recall(r, "token"); token != "" {
		if info, err := s.UserInfo(r.Context(), token); err == nil {
			text, _ := json.MarshalIndent(info, "", "  ") // UserInfo always encodes.
			page.Name, page.Info = *info.Username, string(text)
		}
	}
	w.Header().Set("Cache-Control", "no-store")
	_ = samplePage.Execute(w, page) // A browser that hung up cannot be told.
}

func (s *sample) signIn(w http.ResponseWriter, r *http.Request) {
	state, verifier := rand.Text(), oauth2.GenerateVerifier()
	s.remember(w, "state", state)
	s.remember(w, "verifier", verifier)
	http.Redirect(w, r,
		s.OAuth2(s.Home+"callback").AuthCodeURL(state, oauth2.S256ChallengeOption(verifier)), http.StatusFound)
}

func (s *sample) callback(w http.ResponseWriter, r *http.Request) {
	if state := r.FormValue("state"); state == "" || state != s.recall(r, "state") {
		http.Error(w, "This browser did not start that sign-in.", http.StatusBadRequest)
		return
	}
	token, err := s.OAuth2(s.Home+"callback").Exchange(r.Context(),
		r.FormValue("code"), oauth2.VerifierOption(s.recall(r, "verifier")))
	if err != nil {
		http.Error(w, "The provider refused the code.", http.StatusBadRequest)
		return
	}
	s.remember(w, "state", "")
	s.remember(w, "token", token.AccessToken)
	http.Redirect(w, r, s.Home, http.StatusFound)
}

func (s *sample) signOut(w http.ResponseWriter, r *http.Request) {
	s.remember(w, "token", "")
	http.Redirect(w, r, s.SignOutURL(s.recall(r, "token"), s.Home, ""), http.StatusSeeOther)
}
