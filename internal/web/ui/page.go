// Package ui holds every page that people see: one layout, one set of texts, and their headers.
package ui

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"net/url"
)

var (
	//go:embed page.css
	style string
	//go:embed *.html
	files embed.FS

	layout = template.Must(template.New("layout.html").
		Funcs(template.FuncMap{"style": func() template.CSS { return template.CSS(style) }}).ParseFS(files, "*.html"))

	styleSum = sha256.Sum256([]byte(style))
	// There is no form-action, because browsers apply it to the redirect that follows the login.
	contentSecurityPolicy = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(styleSum[:]) +
		"'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
)

// Page is a title and a message, with at most one form.
type Page struct {
	Texts          *Texts
	Title, Message string
	// Problem says why the form is shown again.
	Problem string
	// Code is the number of an error.
	Code int
	// Next is a link onward, and PasswordURL the link to the password page.
	Next, PasswordURL string

	Login    *LoginForm
	Step     *StepForm
	Confirm  *ConfirmForm
	Onward   *OnwardForm
	Password *PasswordForm
}

// Carried is what each form of a sign-in sends back: the application's request, and the token against forged forms.
type Carried struct{ Action, Request, CSRFToken string }

// LoginForm asks for a name and a password, and offers the remote providers.
type LoginForm struct {
	Carried
	Type, Username             string
	PasswordTypes, RemoteTypes []Choice
}

// Choice is an authentication type on the login form.
type Choice struct{ Name, Title string }

// StepForm is a step after the password. Without a Button, it shows no form.
type StepForm struct {
	Carried
	Name, Ticket, Button string
	AsksForCode          bool
	Enrolment            *Enrolment
	RecoveryCodes        []string
}

// ConfirmForm asks whether to sign out.
type ConfirmForm struct {
	Action string
	Fields url.Values
}

// PasswordForm changes a password.
type PasswordForm struct {
	Action, Username, Back, Ticket string
	IsDone, OffersLocal, IsLocal   bool
}

// Send writes the page.
func (p Page) Send(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = layout.Execute(w, p) // A browser that hung up cannot be told.
}

// Protect keeps an answer out of caches and frames.
func Protect(header http.Header) {
	header.Set("Cache-Control", "no-store")
	header.Set("Pragma", "no-cache")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("X-Frame-Options", "DENY")
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	// Not no-referrer, under which browsers hide the Origin of a form.
	header.Set("Referrer-Policy", "same-origin")
}
