// Package password is the page on which people change their own passwords.
package password

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const maxFormBytes = 64 << 10

// Request is what a person typed.
type Request struct {
	Login contract.Login
	New   string
	// IsLocal asks for a local user in place of a directory's. Trying both would show which of them has the name.
	IsLocal bool
}

// Page is an [http.Handler]. It needs no token against forged forms, since each form proves the old password.
type Page struct {
	Path  string
	Texts ui.Catalog
	// SignInURL is the only place that the page leads back to. It is empty without a provider.
	SignInURL string
	// OffersLocal shows the choice between a directory's account and a local one.
	OffersLocal bool
	// HidesLocal shows that choice only to someone who comes for a local account.
	HidesLocal bool
	// Change returns status 1, a refusal that does not show who exists, or an error.
	Change func(context.Context, Request) (contract.Result, error)

	submissions submissions
}

func (p *Page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ui.Protect(w.Header())
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	isRead := r.ParseForm() == nil && http.NewCrossOriginProtection().Check(r) == nil
	t, status := p.Texts.For(r), http.StatusOK
	isLocal := r.Form.Get("account") == "local"
	c := ui.PasswordForm{
		Action: p.Path, Username: r.PostForm.Get("username"), Ticket: rand.Text(),
		OffersLocal: p.OffersLocal && (isLocal || !p.HidesLocal), IsLocal: isLocal,
	}
	if back := r.Form.Get("back"); p.SignInURL != "" && strings.HasPrefix(back, p.SignInURL+"?") {
		c.Back = back
	}
	request := Request{
		Login: contract.Login{Name: c.Username, Password: r.PostForm.Get("password")},
		New:   r.PostForm.Get("new_password"), IsLocal: c.IsLocal,
	}
	page := ui.Page{Texts: t, Title: t.ChangePassword, Password: &c}
	switch {
	case r.Method != http.MethodPost:
	case !isRead:
		page.Problem, status = t.FormUnreadable, http.StatusBadRequest
	default:
		if page.Problem, status = p.submit(r, t, request); page.Problem == "" {
			page.Title, page.Message, c.IsDone = t.PasswordChanged, t.UseNewPassword, true
		}
	}
	page.Send(w, status)
}

// submit returns what went wrong. A refusal is not an HTTP error: the page is what was asked for.
func (p *Page) submit(r *http.Request, t *ui.Texts, request Request) (problem string, status int) {
	_, isUnusable := contract.Login{Name: "anyone", Password: request.New}.Screen()
	switch {
	case request.New != r.PostForm.Get("confirm_password"):
		return t.PasswordsDiffer, http.StatusOK
	case request.New == "":
		return t.NotChanged[backends.ErrTooShort], http.StatusOK
	case request.New == request.Login.Password:
		return t.NotChanged[backends.ErrUsedBefore], http.StatusOK
	case isUnusable:
		return t.NotChanged[backends.ErrAgainstRules], http.StatusOK
	}
	result, err := p.changeOnce(r.Context(), r.PostForm.Get("ticket"), request)
	if reason, isRefusal := errors.AsType[backends.ChangeError](err); isRefusal {
		return t.NotChanged[reason], http.StatusOK
	}
	switch {
	case err != nil:
		return contract.StatusUnavailable.Message(t.Language), http.StatusServiceUnavailable
	case result.Status == contract.StatusOK:
		return "", http.StatusOK
	case result.Status == contract.StatusWrongPassword:
		return t.WrongCurrentPassword, http.StatusOK
	case result.Status == contract.StatusInactive:
		return t.Inactive, http.StatusOK
	}
	return cmp.Or(result.Status.Message(t.Language), t.WrongCurrentPassword), http.StatusOK
}
