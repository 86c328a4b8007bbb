package idp

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
)

// cookies names the provider's cookies. Browsers share cookies between the ports of a host, so each repository has its
// own names.
type cookies struct {
	// session is new at each login. browser lasts across logins, and ties forms and grants to one browser.
	session, browser, remote, leaving string
	secure                            bool
}

func newCookies(repositoryGUID string, secure bool) cookies {
	sum := sha256.Sum256([]byte(repositoryGUID))
	prefix := "gambridge_" + hex.EncodeToString(sum[:4])
	if secure {
		prefix = "__Host-" + prefix // No sibling domain can set these.
	}
	return cookies{
		session: prefix + "_session", browser: prefix + "_browser", remote: prefix + "_remote", leaving: prefix + "_leaving",
		secure: secure,
	}
}

// browserCookieSeconds is the most that browsers allow. Applications keep their tokens when the browser is closed,
// and a later sign-out must still find them. This cookie lets nobody in.
const browserCookieSeconds = 400 * 24 * 60 * 60

// set gives a cookie that lasts until the browser closes, but for the browser's own. An empty value deletes it.
func (c cookies) set(w http.ResponseWriter, name, value string) {
	cookie := &http.Cookie{
		Name: name, Value: value, Path: "/", HttpOnly: true, Secure: c.secure, SameSite: http.SameSiteLaxMode,
	}
	if value == "" {
		cookie.MaxAge = -1
	} else if name == c.browser {
		cookie.MaxAge = browserCookieSeconds
	}
	http.SetCookie(w, cookie)
}

func cookieValue(r *http.Request, name string) string {
	if cookie, err := r.Cookie(name); err == nil {
		return cookie.Value
	}
	return ""
}

// knowBrowser returns the browser's cookie, which it makes or prolongs.
func (c cookies) knowBrowser(w http.ResponseWriter, r *http.Request) string {
	value := cmp.Or(cookieValue(r, c.browser), rand.Text())
	c.set(w, c.browser, value)
	return value
}
