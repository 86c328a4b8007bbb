package idp

import (
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/gambridge/gambridge/gamclient"
)

const (
	// accountRequest is a sign-in that leads to the account page, and to no application.
	accountRequest = "account=1"
	// enrolWithin keeps someone who finds an open browser from adding a second factor of their own.
	enrolWithin = 15 * time.Minute
)

func (a authorization) isForAccount() bool { return a.app.ClientID == "" }

func (p *Provider) browserSession(r *http.Request) (gamclient.Session, error) {
	session, err := p.repository.Session(r.Context(), cookieValue(r, p.cookies.session))
	if err == nil && session.User.Anonymous {
		err = gamclient.ErrSessionNotFound.Because("the session is anonymous")
	}
	return session, err
}

func (p *Provider) showAccount(w http.ResponseWriter, r *http.Request) error {
	a, err := p.readAuthorization(accountRequest)
	if err != nil {
		return err
	}
	session, err := p.browserSession(r)
	if errors.Is(err, gamclient.ErrSessionNotFound) || errors.Is(err, gamclient.ErrSessionExpired) {
		p.sendLoginPage(w, r, http.StatusOK, a, loginForm{})
		return nil
	}
	if err != nil {
		return err
	}
	t := p.texts(r)
	form, message := stepForm{PasswordURL: p.passwordURL(a,
		session.AuthenticationType)}, t.SignedInAs+" "+session.User.Name+". "
	switch {
	case !session.User.Enrolled.IsZero():
		message += t.IsOn
	case p.repository.MayEnrol(session):
		form.Name, form.Button, message = stepBegin, t.SetUp, message+t.IsOff
	}
	p.sendStep(w, r, a, t.Account, message, form)
	return nil
}

func (p *Provider) beginEnrolment(w http.ResponseWriter, r *http.Request, a authorization) error {
	session, err := p.browserSession(r)
	if err != nil || p.config.Now().Sub(session.Authenticated()) >= enrolWithin {
		p.sendLoginPage(w, r, http.StatusOK, a, loginForm{Type: session.AuthenticationType})
		return nil //nolint:nilerr // A new login is the answer to any of them.
	}
	ticket := rand.Text()
	if err := p.repository.BeginEnrolment(r.Context(), session, p.stepHandle(r, ticket)); err != nil {
		return err
	}
	return p.askForCode(w, r, a, stepForm{Name: stepEnrol, Ticket: ticket})
}
