package flow

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
)

// Cookies names the provider's cookies. Browsers share cookies between the ports of a host, so each repository has its
// own names.
type Cookies struct {
	// Session is new at each login. Browser lasts across logins, and ties forms and grants to one browser.
	Session, Browser, remote, Leaving string
	// factor is set when a session gets its second factor later. That session then needs both cookies, so an earlier
	// copy of the session's cookie stops working.
	factor string
	secure bool
}

func newCookies(repositoryGUID string, secure bool) Cookies {
	sum := sha256.Sum256([]byte(repositoryGUID))
	prefix := "gambridge_" + hex.EncodeToString(sum[:4])
	if secure {
		prefix = "__Host-" + prefix // No sibling domain can set these.
	}
	return Cookies{
		Session: prefix + "_session", Browser: prefix + "_browser", remote: prefix + "_remote", Leaving: prefix + "_leaving",
		factor: prefix + "_factor", secure: secure,
	}
}

// browserCookieSeconds is the most that browsers allow. Applications keep their tokens when the browser is closed,
// and a later sign-out must still find them. This cookie lets nobody in.
const browserCookieSeconds = 400 * 24 * 60 * 60

// Set gives a cookie that lasts until the browser closes, but for the browser's own. An empty value deletes it.
func (c Cookies) Set(w http.ResponseWriter, name, value string) {
	cookie := &http.Cookie{
		Name: name, Value: value, Path: "/", HttpOnly: true, Secure: c.secure, SameSite: http.SameSiteLaxMode,
	}
	if value == "" {
		cookie.MaxAge = -1
	} else if name == c.Browser {
		cookie.MaxAge = browserCookieSeconds
	}
	http.SetCookie(w, cookie)
}

// maxVisitBytes keeps the cookies of unfinished visits within what a proxy takes in one header.
const maxVisitBytes = 6000

// visits returns a cookie for each of the browser's visits to a remote provider. Each tab may have one.
func (c Cookies) visits(r *http.Request) []*http.Cookie {
	return slices.DeleteFunc(r.Cookies(), func(cookie *http.Cookie) bool {
		return !strings.HasPrefix(cookie.Name, c.remote) || strings.Count(cookie.Value, ".") != 3
	})
}

// addVisit sets the cookie of a visit, and deletes the oldest ones for which there is then no room.
func (c Cookies) addVisit(w http.ResponseWriter, r *http.Request, state, visit string) {
	size := len(visit)
	for _, cookie := range slices.Backward(c.visits(r)) { // Browsers send the oldest first (RFC 6265, section 5.4).
		if size += len(cookie.Name) + len(cookie.Value); size > maxVisitBytes {
			c.Set(w, cookie.Name, "")
		}
	}
	c.Set(w, c.remote+"_"+state[:8], visit)
}

// CookieValue returns a cookie of the request, or "".
func CookieValue(r *http.Request, name string) string {
	if cookie, err := r.Cookie(name); err == nil {
		return cookie.Value
	}
	return ""
}

// knowBrowser returns the browser's cookie, which it makes or prolongs.
func (c Cookies) knowBrowser(w http.ResponseWriter, r *http.Request) string {
	value := cmp.Or(CookieValue(r, c.Browser), rand.Text())
	c.Set(w, c.Browser, value)
	return value
}

// BrowserID is what is stored of a browser's cookie.
func (f *Flow) BrowserID(cookie string) string { return f.Signer.signText(forBrowser, cookie) }
