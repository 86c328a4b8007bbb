// Package ui is what all pages share: their look, their headers and the choice of language.
package ui

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"slices"

	"golang.org/x/text/language"

	"github.com/gambridge/gambridge/contract"
)

var (
	//go:embed page.css
	style string
	//go:embed frame.html
	frame string

	styleSum = sha256.Sum256([]byte(style))
	// There is no form-action, because browsers apply it to the redirect that follows the login.
	contentSecurityPolicy = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(styleSum[:]) +
		"'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
)

// Parse puts the template "content" in the frame, which reads .Texts.Language, .Texts.Logo, .Title and .Message.
func Parse(content string) *template.Template {
	functions := template.FuncMap{"style": func() template.CSS { return template.CSS(style) }}
	return template.Must(template.New("page").Funcs(functions).Parse(frame + content))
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

// Send writes a page.
func Send[Content any](w http.ResponseWriter, status int, page *template.Template, content Content) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = page.Execute(w, content) // A browser that hung up cannot be told.
}

// Language picks the first one that the browser asks for and the pages have.
func Language(r *http.Request, fallback contract.Language) contract.Language {
	known, accepted := []contract.Language{
		contract.English, contract.Spanish, contract.Portuguese,
	}, r.Header.Get("Accept-Language")
	if len(accepted) > 200 {
		accepted = ""
	}
	tags, _, _ := language.ParseAcceptLanguage(accepted)
	for _, tag := range tags {
		if base, _, _ := tag.Raw(); slices.Contains(known, contract.Language(base.String())) {
			return contract.Language(base.String())
		}
	}
	if slices.Contains(known, fallback) {
		return fallback
	}
	return contract.English
}
