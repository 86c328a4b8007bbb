package oidc

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/idp/internal/flow"
)

// AllowOrigin lets the page of a public application read the reply (CORS). It reports whether it has answered the
// request, which it does for a preflight. No cookie counts on these routes, so credentials are not allowed.
func (d *Dialect) AllowOrigin(w http.ResponseWriter, r *http.Request) (isAnswered bool) {
	header, origin := w.Header(), r.Header.Get("Origin")
	header.Add("Vary", "Origin")
	isAllowed := origin != "" && slices.ContainsFunc(d.Applications, func(app flow.Application) bool {
		return app.Public && slices.ContainsFunc(app.RedirectURIs, func(uri string) bool {
			return app.IsAt(origin, originOf(uri))
		})
	})
	if isAllowed {
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Expose-Headers", "WWW-Authenticate")
	}
	if r.Method != http.MethodOptions {
		return false
	}
	if isAllowed {
		header.Set("Access-Control-Allow-Methods", "GET, POST")
		header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
		header.Set("Access-Control-Max-Age", "600")
	}
	w.WriteHeader(http.StatusNoContent)
	return true
}

// originOf writes an address's origin as a browser does.
func originOf(address string) string {
	parsed, _ := url.Parse(address) // The configuration has been checked.
	usualPort := map[string]string{"https": ":443", "http": ":80"}[parsed.Scheme]
	return parsed.Scheme + "://" + strings.TrimSuffix(strings.ToLower(parsed.Host), usualPort)
}
