package idp

import (
	"cmp"
	"crypto/rand"
	"errors"
	"net/http"

	"github.com/gambridge/gambridge/gamclient"
)

const typeField = "authentication_type_name"

func (p *Provider) showSignIn(w http.ResponseWriter, r *http.Request) error {
	return p.authorize(w, r, r.URL.RawQuery)
}

func (p *Provider) authorize(w http.ResponseWriter, r *http.Request, request string) error {
	a, err := p.readAuthorization(request)
	if err != nil {
		return err
	}
	if cookieValue(r, p.cookies.session) != "" {
		session, err := p.browserSession(r)
		if err == nil && p.satisfies(session, a) {
			return p.sendCode(w, r, a, session)
		}
		if errors.Is(err, gamclient.ErrStorage) || errors.Is(err, gamclient.ErrServiceNotResponding) && a.isSilent() {
			return a.refuse(err)
		}
		if errors.Is(err, gamclient.ErrServiceNotResponding) {
			p.retrySignIn(w, r, a, loginForm{}, err)
			return nil
		}
	}
	if a.isSilent() {
		return a.refuse(gamclient.ErrSessionNotFound.Because("prompt=none, and nobody fitting is signed in"))
	}
	p.sendLoginPage(w, r, http.StatusOK, a, loginForm{Type: a.query.Get(typeField), Username: a.query.Get("login_hint")})
	return nil
}

func (p *Provider) submitSignIn(w http.ResponseWriter, r *http.Request) error {
	a, err := p.readAuthorization(cmp.Or(r.PostForm.Get("request"), r.URL.RawQuery))
	if err != nil {
		return err
	}
	form := loginForm{Type: r.PostForm.Get(typeField), Username: r.PostForm.Get("username")}
	if !p.isOwnForm(r) {
		p.config.Logger.WarnContext(r.Context(), "request refused",
			"route", "/signin", "cause", "the form did not come from this browser's login page, or cookies are off")
		p.sendLoginPage(w, r, http.StatusForbidden, a, loginForm{Problem: p.texts(r).FormExpired})
		return nil
	}
	if r.PostForm.Has("step") {
		return p.submitStep(w, r, a)
	}
	if t, known := p.redirectType(form.Type); known {
		return p.startRemoteSignIn(w, r, a, t)
	}
	ticket := rand.Text()
	session, err := p.repository.Login(r.Context(), gamclient.Credentials{
		AuthenticationType: form.Type, Name: form.Username, Password: r.PostForm.Get("password"),
		Parameters:     customParameters(a.properties),
		SessionOptions: gamclient.SessionOptions{SecondStep: p.stepHandle(r, ticket)},
	})
	if errors.Is(err, gamclient.ErrSecondFactorNeeded) {
		return p.askForCode(w, r, a, stepForm{Name: stepCode, Ticket: ticket})
	}
	if errors.Is(err, gamclient.ErrMustEnrol) {
		return p.askForCode(w, r, a, stepForm{Name: stepEnrol, Ticket: ticket})
	}
	if err != nil {
		p.retrySignIn(w, r, a, form, err)
		return nil
	}
	return p.sendCode(w, r, a, session)
}

func (p *Provider) isOwnForm(r *http.Request) bool {
	browser := cookieValue(r, p.cookies.browser)
	return browser != "" && sameSecret(r.PostForm.Get("csrf_token"), p.signer.signText(forForm, browser)) &&
		p.origins.Check(r) == nil
}

// formToken is the csrf_token that isOwnForm expects from this browser.
func (p *Provider) formToken(w http.ResponseWriter, r *http.Request) string {
	return p.signer.signText(forForm, p.cookies.knowBrowser(w, r))
}

// retrySignIn shows the form again with the reason. A refusal is not an HTTP error: the page is what was asked for.
func (p *Provider) retrySignIn(w http.ResponseWriter, r *http.Request, a authorization, form loginForm, err error) {
	failure, status := asFailure(err), http.StatusOK
	form.Problem = cmp.Or(failure.ServiceMessage, p.texts(r).explain(failure.Code))
	if httpStatus(failure.Code) >= http.StatusInternalServerError {
		status = httpStatus(failure.Code)
	}
	p.sendLoginPage(w, r, status, a, form)
}
