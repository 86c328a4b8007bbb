package flow

import (
	"errors"
	"net/http"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity/factor"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// The steps after the password.
const (
	stepCode     = "code"
	stepBegin    = "begin"
	stepEnrol    = "enrol"
	stepContinue = "continue"
)

// stepAfter returns the step that a refusal asks for, if it asks for one.
func stepAfter(refusal error) (step string, waits bool) {
	if errors.Is(refusal, gamclient.ErrMustEnrol) {
		return stepEnrol, true
	}
	return stepCode, errors.Is(refusal, gamclient.ErrSecondFactorNeeded)
}

// stepHandle ties the second step to the browser that passed the first, and to the application's request.
func (f *Flow) stepHandle(r *http.Request, a Request, ticket string) string {
	return factor.BrowserHandle(CookieValue(r, f.Cookies.Browser), ticket+" "+a.Query.Encode())
}

func (f *Flow) stepPage(
	w http.ResponseWriter, r *http.Request, a Request, title, message string, form ui.StepForm,
) ui.Page {
	form.Carried = f.carried(w, r, a)
	return ui.Page{Texts: f.Texts.For(r), Title: title, Message: message, Step: &form}
}

// askForCode shows the form for a code, with the secret if the person is to enrol. problem may be empty.
func (f *Flow) askForCode(w http.ResponseWriter, r *http.Request, a Request, form ui.StepForm, problem string) error {
	t := f.Texts.For(r)
	form.AsksForCode, form.Button = true, t.Continue
	title, message := t.SecondFactor, t.EnterCode
	if form.Name != stepCode {
		secret, address, err := f.Repository.Enrolment(r.Context(), f.stepHandle(r, a, form.Ticket), f.Public.Hostname())
		if err == nil {
			form.Enrolment, err = ui.NewEnrolment(secret, address)
		}
		if err != nil {
			return err
		}
		title, message = t.SetUp, t.ScanCode
	}
	page := f.stepPage(w, r, a, title, message, form)
	page.Problem = problem
	page.Send(w, http.StatusOK)
	return nil
}

func (f *Flow) submitStep(w http.ResponseWriter, r *http.Request, a Request) (err error) {
	form := ui.StepForm{Name: r.PostForm.Get("step"), Ticket: r.PostForm.Get("ticket")}
	handle, code := f.stepHandle(r, a, form.Ticket), r.PostForm.Get("code")
	var session gamclient.Session
	var recoveryCodes []string
	switch form.Name {
	case stepBegin:
		return f.beginEnrolment(w, r, a)
	case stepCode:
		session, err = f.Repository.SecondStep(r.Context(), handle, code)
	case stepEnrol:
		session, recoveryCodes, err = f.Repository.Enrol(r.Context(), handle, code)
	default:
		session, err = f.browserSession(r)
		if err == nil && !SameSecret(form.Ticket, f.continueTicket(session, a)) {
			err = gamclient.ErrStateNotFound.Because("this page belongs to another session")
		}
	}
	if err == nil && session.SecondFactorAdded {
		f.Cookies.Set(w, f.Cookies.factor, f.Signer.signText(forFactor, session.ID))
	}
	switch t := f.Texts.For(r); {
	case errors.Is(err, gamclient.ErrWrongCode):
		return f.askForCode(w, r, a, form, t.WrongCode)
	case err != nil:
		f.retrySignIn(w, r, a, ui.LoginForm{}, err)
	case len(recoveryCodes) > 0:
		f.rememberSession(w, session)
		f.stepPage(w, r, a, t.RecoveryCodes, t.KeepCodes, ui.StepForm{
			Name: stepContinue, Ticket: f.continueTicket(session, a), Button: t.Continue, RecoveryCodes: recoveryCodes,
		}).Send(w, http.StatusOK)
	default:
		return f.sendCode(w, r, a, session)
	}
	return nil
}

// continueTicket lets a person take their time over the recovery codes, without passing a later request's prompt=login.
func (f *Flow) continueTicket(session gamclient.Session, a Request) string {
	return f.Signer.signText(forContinue, session.ID+" "+a.Query.Encode())
}
