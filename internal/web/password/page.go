// Package password is the page on which people change their own passwords.
package password

import (
	"cmp"
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"html/template"
	"net/http"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const maxFormBytes = 64 << 10

//go:embed page.html
var pageText string

var pageTemplate = ui.Parse(pageText)

// Request is what a person typed.
type Request struct {
	Login contract.Login
	New   string
	// IsLocal asks for a local user in place of a directory's. Trying both would show which of them has the name.
	IsLocal bool
}

// Page is an [http.Handler]. It needs no token against forged forms, since each form proves the old password.
type Page struct {
	Path     string
	Language contract.Language
	// SignInURL is the only place that the page leads back to. It is empty without a provider.
	SignInURL string
	// OffersLocal shows the choice between a directory's account and a local one.
	OffersLocal bool
	// HidesLocal shows that choice only to someone who comes for a local account.
	HidesLocal bool
	Logo       template.URL
	// Change returns status 1, a refusal that does not show who exists, or an error.
	Change func(context.Context, Request) (contract.Result, error)

	submissions submissions
}

type content struct {
	Texts                          *texts
	Title, Message, Problem        string
	Action, Username, Back, Ticket string
	IsDone, OffersLocal, IsLocal   bool
}

func (p *Page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ui.Protect(w.Header())
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	isRead := r.ParseForm() == nil && http.NewCrossOriginProtection().Check(r) == nil
	t, status := new(*translations[ui.Language(r, p.Language)]), http.StatusOK
	t.Logo = p.Logo
	isLocal := r.Form.Get("account") == "local"
	c := content{
		Texts: t, Title: t.Change, Action: p.Path, Username: r.PostForm.Get("username"), Ticket: rand.Text(),
		OffersLocal: p.OffersLocal && (isLocal || !p.HidesLocal), IsLocal: isLocal,
	}
	if back := r.Form.Get("back"); p.SignInURL != "" && strings.HasPrefix(back, p.SignInURL+"?") {
		c.Back = back
	}
	request := Request{
		Login: contract.Login{Name: c.Username, Password: r.PostForm.Get("password")},
		New:   r.PostForm.Get("new_password"), IsLocal: c.IsLocal,
	}
	switch {
	case r.Method != http.MethodPost:
	case !isRead:
		c.Problem, status = t.reload, http.StatusBadRequest
	default:
		if c.Problem, status = p.submit(r, t, request); c.Problem == "" {
			c.Title, c.Message, c.IsDone = t.changed, t.useIt, true
		}
	}
	ui.Send(w, status, pageTemplate, c)
}

// submit returns what went wrong. A refusal is not an HTTP error: the page is what was asked for.
func (p *Page) submit(r *http.Request, t *texts, request Request) (problem string, status int) {
	_, isUnusable := contract.Login{Name: "anyone", Password: request.New}.Screen()
	switch {
	case request.New != r.PostForm.Get("confirm_password"):
		return t.differ, http.StatusOK
	case request.New == "":
		return t.reasons[backends.ErrTooShort], http.StatusOK
	case request.New == request.Login.Password:
		return t.reasons[backends.ErrUsedBefore], http.StatusOK
	case isUnusable:
		return t.reasons[backends.ErrAgainstRules], http.StatusOK
	}
	result, err := p.changeOnce(r.Context(), r.PostForm.Get("ticket"), request)
	if reason, isRefusal := errors.AsType[backends.ChangeError](err); isRefusal {
		return t.reasons[reason], http.StatusOK
	}
	switch {
	case err != nil:
		return contract.StatusUnavailable.Message(t.Language), http.StatusServiceUnavailable
	case result.Status == contract.StatusOK:
		return "", http.StatusOK
	case result.Status == contract.StatusWrongPassword:
		return t.wrong, http.StatusOK
	case result.Status == contract.StatusInactive:
		return t.inactive, http.StatusOK
	}
	return cmp.Or(result.Status.Message(t.Language), t.wrong), http.StatusOK
}
