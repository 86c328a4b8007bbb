package idp

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
)

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	style string

	pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{"style": func() template.CSS { return template.CSS(style) }}).Parse(pageText))
	styleSum     = sha256.Sum256([]byte(style))
	// There is no form-action, because browsers apply it to the redirect that follows the login.
	contentSecurityPolicy = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(styleSum[:]) + "'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
)

// page is the login form, or else a notice.
type page struct {
	Texts   *texts
	Title   string
	Message string
	Code    int
	Next    string
	Form    *loginForm
	Confirm *confirmation
}

type confirmation struct {
	Action string
	Fields url.Values
}

type loginForm struct {
	Type, Username, Problem    string
	Action, Request, CSRFToken string
	PasswordTypes, RemoteTypes []choice
}

type choice struct{ Name, Title string }

func (p *Provider) sendLoginPage(w http.ResponseWriter, r *http.Request, status int, a authorization, form loginForm) {
	t := p.texts(r)
	form.Action, form.Request = p.basePath+"/signin", a.query.Encode()
	form.CSRFToken = p.formToken(w, r)
	for _, kind := range p.repository.AuthenticationTypes() {
		option := choice{kind.Name, cmp.Or(kind.Title, kind.Name)}
		if kind.Name == gamclient.Local {
			option.Title = t.LocalAccount
		}
		if kind.TakesPassword() {
			form.PasswordTypes = append(form.PasswordTypes, option)
		} else if kind.Redirects() {
			form.RemoteTypes = append(form.RemoteTypes, option)
		}
	}
	sendPage(w, status, page{Texts: t, Title: t.SignIn, Message: t.ToContinueTo + " " + cmp.Or(a.app.Title, a.app.ClientID), Form: &form})
}

func (p *Provider) sendErrorPage(w http.ResponseWriter, r *http.Request, failure *gamclient.Error) {
	t := p.texts(r)
	// A 401 would have to carry a challenge, which a page has none of.
	status := httpStatus(failure.Code)
	if status == http.StatusUnauthorized {
		status = http.StatusBadRequest
	}
	sendPage(w, status, page{Texts: t, Title: t.CannotContinue, Message: t.explain(failure.Code), Code: int(failure.Code)})
}

func sendPage(w http.ResponseWriter, status int, content page) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = pageTemplate.Execute(w, content) // A browser that hung up cannot be told.
}
