package idp

import (
	"cmp"
	_ "embed"
	"net/http"
	"net/url"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/web/ui"
)

//go:embed page.html
var pageText string

var pageTemplate = ui.Parse(pageText)

// page is the login form, or else a notice.
type page struct {
	Texts   *texts
	Title   string
	Message string
	Code    int
	Next    string
	// PasswordURL is the link to the password page.
	PasswordURL string
	Form        *loginForm
	Confirm     *confirmation
	Step        *stepForm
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
	var likelyTypes []string
	for _, kind := range p.offeredTypes(form.Type) {
		option := choice{kind.Name, cmp.Or(kind.Title, kind.Name)}
		if kind.Name == gamclient.Local {
			option.Title = t.LocalAccount
		}
		if form.Type == "" || form.Type == kind.Name {
			likelyTypes = append(likelyTypes, kind.Name)
		}
		if kind.TakesPassword() {
			form.PasswordTypes = append(form.PasswordTypes, option)
		} else if kind.Redirects() {
			form.RemoteTypes = append(form.RemoteTypes, option)
		}
	}
	destination := cmp.Or(a.app.Title, a.app.ClientID, t.YourAccount)
	sendPage(w, status, page{
		Texts: t, Title: t.Heading, Message: t.ToContinueTo + " " + destination,
		Form: &form, PasswordURL: p.passwordURL(a, likelyTypes...),
	})
}

// offeredTypes are those on the form of a request that names this type, or none.
func (p *Provider) offeredTypes(asked string) []gamclient.AuthenticationType {
	all := p.repository.AuthenticationTypes()
	others := slices.DeleteFunc(slices.Clone(all), func(t gamclient.AuthenticationType) bool {
		return t.Name == gamclient.Local || !t.TakesPassword() && !t.Redirects()
	})
	if p.config.LoginPage.HideLocal && asked != gamclient.Local && len(others) > 0 {
		return others
	}
	return all
}

func (p *Provider) changesPasswordsOf(authenticationType string) bool {
	return p.config.PasswordURL != "" &&
		(authenticationType == gamclient.Local || slices.Contains(p.config.PasswordTypes, authenticationType))
}

// passwordURL leads to the password page if that serves one of these types, and tells it the way back to this sign-in.
func (p *Provider) passwordURL(a authorization, types ...string) string {
	served := slices.DeleteFunc(types, func(name string) bool { return !p.changesPasswordsOf(name) })
	if len(served) == 0 {
		return ""
	}
	query := url.Values{"back": {p.base + "/signin?" + a.query.Encode()}}
	if slices.Equal(served, []string{gamclient.Local}) {
		query.Set("account", gamclient.Local)
	}
	return withQuery(p.config.PasswordURL, query)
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
	ui.Send(w, status, pageTemplate, content)
}
