package flow

import (
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const (
	// accountRequest is a sign-in that leads to the account page, and to no application.
	accountRequest = "account=1"
	// enrolWithin keeps someone who finds an open browser from adding a second factor of their own.
	enrolWithin = 15 * time.Minute
)

func (a Request) isForAccount() bool { return a.App.ClientID == "" }

func (f *Flow) browserSession(r *http.Request) (gamclient.Session, error) {
	session, err := f.Repository.Session(r.Context(), CookieValue(r, f.Cookies.Session))
	if err == nil && session.User.Anonymous {
		err = gamclient.ErrSessionNotFound.Because("the session is anonymous")
	}
	if session.SecondFactorAdded && !SameSecret(CookieValue(r, f.Cookies.factor), f.Signer.signText(forFactor, session.ID)) {
		err = gamclient.ErrSessionNotFound.Because("the session's second factor was given in another browser")
	}
	return session, err
}

// ShowAccount shows the account page, or the login form that leads to it.
func (f *Flow) ShowAccount(w http.ResponseWriter, r *http.Request) error {
	a, err := f.readRequest(accountRequest)
	if err != nil {
		return err
	}
	session, err := f.browserSession(r)
	if errors.Is(err, gamclient.ErrSessionNotFound) || errors.Is(err, gamclient.ErrSessionExpired) {
		f.loginPage(w, r, a, ui.LoginForm{}).Send(w, http.StatusOK)
		return nil
	}
	if err != nil {
		return err
	}
	t := f.Texts.For(r)
	form, message := ui.StepForm{}, t.SignedInAs+" "+session.User.Name+". "
	switch {
	case !session.User.Enrolled.IsZero():
		message += t.IsOn
	case f.Repository.MayEnrol(session):
		form.Name, form.Button, message = stepBegin, t.SetUp, message+t.IsOff
	}
	page := f.stepPage(w, r, a, t.Account, message, form)
	page.PasswordURL = f.passwordURL(a, session.AuthenticationType)
	page.Send(w, http.StatusOK)
	return nil
}

func (f *Flow) beginEnrolment(w http.ResponseWriter, r *http.Request, a Request) error {
	session, err := f.browserSession(r)
	if err != nil || f.Now().Sub(session.Authenticated()) >= enrolWithin {
		f.loginPage(w, r, a, ui.LoginForm{Type: session.AuthenticationType}).Send(w, http.StatusOK)
		return nil //nolint:nilerr // A new login is the answer to any of them.
	}
	if !session.User.Enrolled.IsZero() { // The form was sent again.
		Redirect(w, r, f.Base+"/account")
		return nil
	}
	ticket := rand.Text()
	if err := f.Repository.BeginEnrolment(r.Context(), session, f.stepHandle(r, a, ticket)); err != nil {
		return err
	}
	return f.askForCode(w, r, a, ui.StepForm{Name: stepEnrol, Ticket: ticket}, "")
}
