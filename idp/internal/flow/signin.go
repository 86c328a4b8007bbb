package flow

import (
	"cmp"
	"crypto/rand"
	"errors"
	"net/http"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// TypeField names the authentication type, in a request and on the login form.
const TypeField = "authentication_type_name"

// ShowSignIn starts a sign-in.
func (f *Flow) ShowSignIn(w http.ResponseWriter, r *http.Request) error {
	return f.Authorize(w, r, r.URL.RawQuery)
}

// Authorize sends a code if the browser is signed in, and else shows the login form. request is a query string.
func (f *Flow) Authorize(w http.ResponseWriter, r *http.Request, request string) error {
	a, err := f.readRequest(request)
	if err != nil {
		return err
	}
	if CookieValue(r, f.Cookies.Session) != "" {
		session, err := f.browserSession(r)
		if err == nil && a.isSatisfiedBy(session, f.Now()) {
			return f.sendCode(w, r, a, session)
		}
		if errors.Is(err, gamclient.ErrStorage) || errors.Is(err, gamclient.ErrServiceNotResponding) && a.IsSilent {
			return a.refuse(err)
		}
		if errors.Is(err, gamclient.ErrServiceNotResponding) {
			f.retrySignIn(w, r, a, ui.LoginForm{}, err)
			return nil
		}
	}
	if a.IsSilent {
		return a.refuse(gamclient.ErrSessionNotFound.Because("prompt=none, but this browser has no session that fits"))
	}
	f.loginPage(w, r, a, ui.LoginForm{Type: a.Query.Get(TypeField), Username: a.Query.Get("login_hint")}).
		Send(w, http.StatusOK)
	return nil
}

// SubmitSignIn takes the login form, and the form of each later step.
func (f *Flow) SubmitSignIn(w http.ResponseWriter, r *http.Request) error {
	a, err := f.readRequest(cmp.Or(r.PostForm.Get("request"), r.URL.RawQuery))
	if err != nil {
		return err
	}
	form := ui.LoginForm{Type: r.PostForm.Get(TypeField), Username: r.PostForm.Get("username")}
	if !f.IsOwnForm(r) {
		f.Logger.WarnContext(r.Context(), "request refused",
			"route", "/signin", "cause", "the form did not come from this browser's login page, or cookies are off")
		page := f.loginPage(w, r, a, ui.LoginForm{})
		page.Problem = page.Texts.FormExpired
		page.Send(w, http.StatusForbidden)
		return nil
	}
	if r.PostForm.Has("step") {
		return f.submitStep(w, r, a)
	}
	if t, known := f.RedirectType(form.Type); known {
		return f.startRemoteSignIn(w, r, a, t)
	}
	ticket := rand.Text()
	session, err := f.Repository.Login(r.Context(), gamclient.Credentials{
		AuthenticationType: form.Type, Name: form.Username, Password: r.PostForm.Get("password"),
		Parameters:     CustomParameters(a.Properties),
		SessionOptions: gamclient.SessionOptions{SecondStep: f.stepHandle(r, a, ticket)},
	})
	if step, waits := stepAfter(err); waits {
		return f.askForCode(w, r, a, ui.StepForm{Name: step, Ticket: ticket}, "")
	}
	if err != nil {
		f.retrySignIn(w, r, a, form, err)
		return nil
	}
	return f.sendCode(w, r, a, session)
}

// IsOwnForm reports whether a form came from one of our pages in this browser.
func (f *Flow) IsOwnForm(r *http.Request) bool {
	browser := CookieValue(r, f.Cookies.Browser)
	return browser != "" && SameSecret(r.PostForm.Get("csrf_token"), f.Signer.signText(forForm, browser)) &&
		f.origins.Check(r) == nil
}

// FormToken is the csrf_token that IsOwnForm expects from this browser.
func (f *Flow) FormToken(w http.ResponseWriter, r *http.Request) string {
	return f.Signer.signText(forForm, f.Cookies.knowBrowser(w, r))
}

// retrySignIn shows the form again with the reason. A wrong password is no HTTP error: the page is what was asked for.
func (f *Flow) retrySignIn(w http.ResponseWriter, r *http.Request, a Request, form ui.LoginForm, err error) {
	failure, status := AsFailure(err), http.StatusOK
	page := f.loginPage(w, r, a, form)
	page.Problem = cmp.Or(failure.ServiceMessage, page.Texts.Explain(failure.Code))
	if HTTPStatus(failure.Code) >= http.StatusForbidden {
		status = HTTPStatus(failure.Code)
	}
	page.Send(w, status)
}

// sendCode ends a sign-in.
func (f *Flow) sendCode(w http.ResponseWriter, r *http.Request, a Request, session gamclient.Session) error {
	if a.isForAccount() {
		f.rememberSession(w, session)
		Redirect(w, r, f.Base+"/account")
		return nil
	}
	if a.expectsSomeoneElse(session) {
		f.rememberSession(w, session)
		return a.refuse(gamclient.ErrSessionNotFound.Because("another person has signed in than id_token_hint names"))
	}
	if err := a.App.MayEnter(session); err != nil {
		f.rememberSession(w, session)
		return f.keepOut(w, r, a, session, err)
	}
	now := f.Now()
	grant := gamclient.Grant{
		ID: newGrantID(), SessionID: session.ID, Browser: f.BrowserID(f.Cookies.knowBrowser(w, r)),
		ClientID: a.App.ClientID, Scopes: a.Scopes, RedirectURI: a.RedirectURI, CodeChallenge: a.CodeChallenge,
		Nonce: a.Nonce, InitialProperties: a.Properties, Created: now, Expires: now.Add(codeLifetime),
		WithSecondFactor: session.SecondFactor,
	}
	answer, err := a.dialect.CodeReply(a, f.Signer.Token(forCode, grant.ID, 0))
	if err == nil {
		err = f.Repository.AddGrant(r.Context(), grant)
	}
	if err != nil {
		return a.refuse(err)
	}
	f.rememberSession(w, session)
	f.Logger.InfoContext(r.Context(), "sign-in",
		"client_id", grant.ClientID, "guid", session.User.GUID, "user", session.User.Name, "scope", a.Scopes.String())
	f.SendTo(w, r, a.replyAddress(answer))
	return nil
}

// rememberSession does nothing for a session that the browser has already.
func (f *Flow) rememberSession(w http.ResponseWriter, session gamclient.Session) {
	if session.Token != "" {
		f.Cookies.Set(w, f.Cookies.Session, session.Token)
	}
}

// CustomParameters hands initial properties to the authentication service, as GAM does.
func CustomParameters(properties []gamclient.InitialProperty) (parameters []contract.Parameter) {
	for _, property := range properties {
		parameters = append(parameters, contract.Parameter(property))
	}
	return parameters
}
