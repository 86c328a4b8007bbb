package ui

import (
	"crypto/sha256"
	"encoding/base64"
	"html/template"
	"net/http"
	"net/url"
)

// OnwardForm takes a message to another site.
type OnwardForm struct {
	Action template.URL
	Fields url.Values
	Script template.JS
}

// sendAtOnce is the only script of all pages. Without JavaScript, the person presses the button.
const sendAtOnce = "document.forms[0].submit()"

// PostOnward writes a page that posts fields to an address, which must come from the configuration or from metadata.
func PostOnward(w http.ResponseWriter, t *Texts, action string, fields url.Values) {
	sum := sha256.Sum256([]byte(sendAtOnce))
	w.Header().Set("Content-Security-Policy",
		contentSecurityPolicy+"; script-src 'sha256-"+base64.StdEncoding.EncodeToString(sum[:])+"'")
	Page{Texts: t, Title: t.Continue, Onward: &OnwardForm{template.URL(action), fields, sendAtOnce}}.Send(w, http.StatusOK)
}
