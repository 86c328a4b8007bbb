package flow

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/source"
	"github.com/gambridge/gambridge/internal/web/ui"
)

func (f *Flow) carried(w http.ResponseWriter, r *http.Request, a Request) ui.Carried {
	return ui.Carried{Action: f.BasePath + "/signin", Request: a.Query.Encode(), CSRFToken: f.FormToken(w, r)}
}

func (f *Flow) loginPage(w http.ResponseWriter, r *http.Request, a Request, form ui.LoginForm) ui.Page {
	t := f.Texts.For(r)
	form.Carried = f.carried(w, r, a)
	var likelyTypes []string
	for _, kind := range f.offeredTypes(form.Type) {
		option := ui.Choice{Name: kind.Name, Title: cmp.Or(kind.Title, kind.Name)}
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
	destination := cmp.Or(a.App.Title, a.App.ClientID, t.YourAccount)
	return ui.Page{
		Texts: t, Title: t.Heading, Message: t.ToContinueTo + " " + destination,
		Login: &form, PasswordURL: f.passwordURL(a, likelyTypes...),
	}
}

// offeredTypes are those on the form of a request that names this type, or none.
func (f *Flow) offeredTypes(asked string) []gamclient.AuthenticationType {
	all := f.Repository.AuthenticationTypes()
	others := slices.DeleteFunc(slices.Clone(all), func(t gamclient.AuthenticationType) bool {
		return t.Name == gamclient.Local || !t.TakesPassword() && !t.Redirects()
	})
	if f.HideLocal && asked != gamclient.Local && len(others) > 0 {
		return others
	}
	return all
}

// changesPasswordsOf reports whether the password page serves an authentication type.
func (f *Flow) changesPasswordsOf(authenticationType string) bool {
	return f.PasswordURL != "" &&
		(authenticationType == gamclient.Local || slices.Contains(f.PasswordTypes, authenticationType))
}

// PasswordPageFor returns the address of the password page, or "" if that page cannot change the password which a
// login through this type was refused for.
func (f *Flow) PasswordPageFor(authenticationType string, refusal error) string {
	at, _ := errors.AsType[source.RefusedBy](refusal)
	isOthers := f.PasswordBackends != nil && !slices.Contains(f.PasswordBackends, at.Backend)
	if isOthers || !f.changesPasswordsOf(authenticationType) {
		return ""
	}
	return f.PasswordURL
}

// passwordURL leads to the password page if that serves one of these types, and tells it the way back to this sign-in.
func (f *Flow) passwordURL(a Request, types ...string) string {
	served := slices.DeleteFunc(types, func(name string) bool { return !f.changesPasswordsOf(name) })
	if len(served) == 0 {
		return ""
	}
	query := url.Values{"back": {f.Base + "/signin?" + a.Query.Encode()}}
	if slices.Equal(served, []string{gamclient.Local}) {
		query.Set("account", gamclient.Local)
	}
	return WithQuery(f.PasswordURL, query)
}

// SendErrorPage is the [ErrorWriter] of the routes that a browser visits.
func (f *Flow) SendErrorPage(w http.ResponseWriter, r *http.Request, failure *gamclient.Error) {
	t := f.Texts.For(r)
	// A 401 would have to carry a challenge, which a page has none of.
	status := HTTPStatus(failure.Code)
	if status == http.StatusUnauthorized {
		status = http.StatusBadRequest
	}
	ui.Page{Texts: t, Title: t.CannotContinue, Message: t.Explain(failure.Code), Code: int(failure.Code)}.Send(w, status)
}
