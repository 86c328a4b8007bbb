package idp

import (
	"cmp"
	"context"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
)

// The steps after the password.
const (
	stepCode     = "code"
	stepBegin    = "begin"
	stepEnrol    = "enrol"
	stepContinue = "continue"
)

type stepForm struct {
	Name, Ticket, Button, Problem           string
	Action, Request, CSRFToken, PasswordURL string
	AsksForCode                             bool
	Enrolment                               *enrolment
	RecoveryCodes                           []string
}

type enrolment struct {
	Secret           string
	Address, Picture template.URL
}

// stepHandle ties the second step to the browser that passed the first.
func (p *Provider) stepHandle(r *http.Request, ticket string) string {
	return "browser " + cookieValue(r, p.cookies.browser) + " " + ticket
}

func (p *Provider) sendStep(
	w http.ResponseWriter, r *http.Request, a authorization, title, message string, form stepForm,
) {
	form.Action, form.Request, form.CSRFToken = p.basePath+"/signin", a.query.Encode(), p.formToken(w, r)
	sendPage(w, http.StatusOK, page{
		Texts: p.texts(r), Title: title, Message: message, Step: &form, PasswordURL: form.PasswordURL,
	})
}

func (p *Provider) askForCode(w http.ResponseWriter, r *http.Request, a authorization, form stepForm) error {
	t := p.texts(r)
	form.AsksForCode, form.Button = true, t.Continue
	if form.Name == stepCode {
		p.sendStep(w, r, a, t.SecondFactor, t.EnterCode, form)
		return nil
	}
	public, _ := url.Parse(p.config.URL) // New has read it.
	secret, address, err := p.repository.Enrolment(r.Context(), p.stepHandle(r, form.Ticket), public.Hostname())
	if err != nil {
		return err
	}
	picture, err := qrCode(address)
	if err != nil {
		return err
	}
	form.Enrolment = &enrolment{secret, template.URL(address), picture} //nolint:gosec // It is our own otpauth address, escaped.
	p.sendStep(w, r, a, t.SetUp, t.ScanCode, form)
	return nil
}

func (p *Provider) submitStep(w http.ResponseWriter, r *http.Request, a authorization) (err error) {
	form := stepForm{Name: r.PostForm.Get("step"), Ticket: r.PostForm.Get("ticket")}
	handle, code := p.stepHandle(r, form.Ticket), r.PostForm.Get("code")
	var session gamclient.Session
	var recoveryCodes []string
	switch form.Name {
	case stepBegin:
		return p.beginEnrolment(w, r, a)
	case stepCode:
		session, err = p.repository.SecondStep(r.Context(), handle, code)
	case stepEnrol:
		session, recoveryCodes, err = p.repository.Enrol(r.Context(), handle, code)
	default:
		session, err = p.browserSession(r)
		if err == nil && !sameSecret(form.Ticket, p.continueTicket(session, a)) {
			err = gamclient.ErrStateNotFound.Because("this page belongs to another session")
		}
	}
	switch t := p.texts(r); {
	case errors.Is(err, gamclient.ErrWrongCode):
		form.Problem = t.wrongCode
		return p.askForCode(w, r, a, form)
	case err != nil:
		p.retrySignIn(w, r, a, loginForm{}, err)
	case len(recoveryCodes) > 0:
		p.rememberSession(w, session)
		p.sendStep(w, r, a, t.RecoveryCodes, t.KeepCodes, stepForm{
			Name: stepContinue, Ticket: p.continueTicket(session, a), Button: t.Continue, RecoveryCodes: recoveryCodes,
		})
	default:
		return p.sendCode(w, r, a, session)
	}
	return nil
}

// continueTicket lets a person take their time over the recovery codes, without passing a later request's prompt=login.
func (p *Provider) continueTicket(session gamclient.Session, a authorization) string {
	return p.signer.signText(forContinue, session.ID+" "+a.query.Encode())
}

// logInByGrant speaks GAM's protocol, in which the second request repeats the name, with the code for a password.
func (p *Provider) logInByGrant(
	ctx context.Context, app *Application, form url.Values, credentials gamclient.Credentials,
) (gamclient.Session, error) {
	authenticationType := cmp.Or(credentials.AuthenticationType, p.repository.AuthenticationTypes()[0].Name)
	credentials.SecondStep = url.Values{
		"client": {app.ClientID}, "name": {strings.ToLower(strings.TrimSpace(credentials.Name))},
		"type": {authenticationType},
	}.Encode()
	var session gamclient.Session
	var err error
	switch step := form.Get("otp_step"); step {
	case "", "0", "1":
		session, err = p.repository.Login(ctx, credentials)
	case "2":
		session, err = p.repository.SecondStep(ctx, credentials.SecondStep, credentials.Password)
	default:
		return session, gamclient.ErrBadOTPStep.Because("otp_step is %.20q", step)
	}
	if err == nil {
		return session, nil
	}
	failure := *asFailure(err)
	if failure.Code == gamclient.ErrPasswordExpired &&
		p.changesPasswordsOf(authenticationType) && failure.ServiceMessage == "" {
		failure.ServiceMessage = failure.Code.Error() + " " + p.config.PasswordURL
	}
	return session, loggedError{&failure}
}
