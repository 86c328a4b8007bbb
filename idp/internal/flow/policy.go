package flow

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/factor"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// keepOut answers someone who is signed in, and whom the application's policy refuses. Their session goes on.
func (f *Flow) keepOut(
	w http.ResponseWriter, r *http.Request, a Request, session gamclient.Session, refusal error,
) error {
	switch {
	case a.IsSilent:
		return a.refuse(refusal)
	case errors.Is(refusal, gamclient.ErrSecondFactorNeeded):
		return f.stepUp(w, r, a, session)
	}
	f.Logger.WarnContext(r.Context(), "request refused", "route", "/signin", "code", int(gamclient.ErrNotAllowed),
		"guid", session.User.GUID, "cause", AsFailure(refusal).Cause)
	t := f.Texts.For(r)
	ui.Page{
		Texts: t, Title: t.NoAccessTo + " " + cmp.Or(a.App.Title, a.App.ClientID), Code: int(gamclient.ErrNotAllowed),
		Message: t.SignedInAs + " " + session.User.Name + ". " + t.AskForAccess,
	}.Send(w, http.StatusForbidden)
	return nil
}

// stepUp asks for a code within a session. Someone who has no second factor yet can set one up only soon after a login.
func (f *Flow) stepUp(w http.ResponseWriter, r *http.Request, a Request, session gamclient.Session) error {
	if session.User.Enrolled.IsZero() && !f.hasJustLoggedIn(a, session) {
		a.Query.Set(newLoginMark, "1")
		page := f.loginPage(w, r, a, ui.LoginForm{Type: session.AuthenticationType})
		page.Problem = page.Texts.SignInToSetUp
		page.Send(w, http.StatusOK)
		return nil
	}
	ticket := rand.Text()
	err := StorageError(factor.Steps{Repository: f.Inside}.StepUp(r.Context(), session.ID, f.stepHandle(r, a, ticket)))
	if step, waits := stepAfter(err); waits {
		return f.askForCode(w, r, a, ui.StepForm{Name: step, Ticket: ticket}, "")
	}
	return err
}

// hasJustLoggedIn is strict with an OpenID provider, which need not say how old its login is. So that login counts only
// if this request has asked for a new one.
func (f *Flow) hasJustLoggedIn(a Request, session gamclient.Session) bool {
	t, _ := f.RedirectType(session.AuthenticationType)
	if isOpenID := t.Kind == gamclient.KindOAuth2 && t.VisitProvider != nil; isOpenID && !a.AsksForLogin {
		return false
	}
	return f.Now().Sub(session.Authenticated()) < enrolWithin
}

// stillAllowed applies the policy to a grant that exists. It ends a grant that the policy refuses, and then returns an
// error with the given code.
func (f *Flow) stillAllowed(ctx context.Context, i Issued, code gamclient.Code) error {
	i.Session.SecondFactor = i.GaveCode()
	refusal := i.App.MayEnter(i.Session)
	if refusal == nil {
		return nil
	}
	if err := f.EndGrant(ctx, i.Grant.ID, identity.NotAllowed); err != nil {
		return err
	}
	return code.Because("%v", AsFailure(refusal).Cause)
}
