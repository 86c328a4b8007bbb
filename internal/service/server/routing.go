package server

import (
	"bytes"
	"io"
	"net/http"
	"net/netip"
	"path"
	"strings"
	"time"

	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/service/config"
)

const (
	// smallBody is many times a real login. Larger bodies take turns, which bounds memory under a flood of them.
	smallBody      = 16 << 10
	maxLargeBodies = 8
	largeBodyWait  = 5 * time.Second
)

// ServeHTTP routes by hand, because ServeMux redirects a path with a doubled slash and GAM joins paths from several
// fields.
func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	g := s.enter()
	defer g.requests.Done()
	if s.stopping.Load() {
		w.Header().Set("Connection", "close")
	}
	asReceived := r
	r, caller := asSentByCaller(r, g.Config.TrustedProxies)
	r = r.WithContext(audit.WithRemote(r.Context(), caller.String()))
	asked := path.Clean("/" + r.URL.Path)
	switch endpoint := g.route(asked); {
	case asked == "/healthz":
		http.Error(w, "ok", http.StatusOK)
	case asked == "/readyz":
		g.serveReadiness(w, r)
	case g.passwordPage != nil && asked == g.Config.PasswordPage.Path && !isPrivate(asReceived, g.Config.TrustedProxies):
		g.logRefusal(r, "path", asked, "the password page needs TLS, or a proxy in trusted_proxies")
		http.Error(w, "Passwords are changed only over https.", http.StatusForbidden)
	case g.passwordPage != nil && asked == g.Config.PasswordPage.Path:
		g.passwordPage.ServeHTTP(w, r)
	case g.Provider != nil && g.Provider.Serves(asked):
		g.Provider.ServeHTTP(w, r)
	case endpoint != nil && len(endpoint.AllowFrom) > 0 && !endpoint.AllowFrom.Contain(caller):
		g.logRefusal(r, "endpoint", endpoint.Name, "the caller is not in allow_from")
		http.Error(w, "This address may not use this endpoint.", http.StatusForbidden)
	case endpoint != nil:
		s.serveEndpoint(w, r, g, endpoint)
	case s.Extra != nil:
		s.Extra.ServeHTTP(w, r)
	default:
		if r.Method == http.MethodPost {
			g.logRefusal(r, "path", config.ShortPath(asked),
				"no endpoint has this path; GAM's base URL must be an endpoint's path, such as /gam")
		}
		http.NotFound(w, r)
	}
}

func (g *generation) logRefusal(r *http.Request, key, value, cause string) {
	g.Logger.WarnContext(r.Context(), "request refused", key, value, "cause", cause)
}

func (g *generation) route(asked string) *route {
	for i := range g.routes {
		rest, below := strings.CutPrefix(asked, g.routes[i].Path)
		if below && (rest == "" || rest[0] == '/' || g.routes[i].Path == "/") {
			return &g.routes[i]
		}
	}
	return nil
}

func (s *server) serveEndpoint(w http.ResponseWriter, r *http.Request, g *generation, endpoint *route) {
	if r.Method != http.MethodPost {
		endpoint.soap.ServeHTTP(w, r)
		return
	}
	var head bytes.Buffer
	head.Grow(int(min(max(r.ContentLength, 0), smallBody)) + bytes.MinRead)
	if _, err := head.ReadFrom(io.LimitReader(r.Body, smallBody)); err != nil {
		g.logRefusal(r, "endpoint", endpoint.Name, "the body broke off: "+err.Error())
		http.Error(w, "The request's body broke off.", http.StatusBadRequest)
		return
	}
	if head.Len() == smallBody {
		select {
		case s.large <- struct{}{}:
			defer func() { <-s.large }()
		case <-time.After(largeBodyWait):
			g.logRefusal(r, "endpoint", endpoint.Name, "too many large requests at once")
			http.Error(w, "Too many large requests at once; try again.", http.StatusServiceUnavailable)
			return
		}
	}
	var handler http.Handler = endpoint.soap
	if isJSON(head.Bytes(), r.Header.Get("Content-Type")) {
		handler = endpoint.json
	}
	r.Body = io.NopCloser(io.MultiReader(&head, r.Body))
	handler.ServeHTTP(w, r)
}

// isJSON believes the first character before the Content-Type, which hand-written callers often get wrong.
func isJSON(head []byte, contentType string) bool {
	for _, b := range head {
		switch b {
		case 0xEF, 0xBB, 0xBF, 0xFE, 0xFF, 0, ' ', '\t', '\r', '\n': // byte-order marks, UTF-16's zeros, blanks
			continue
		case '{', '[', '<':
			return b != '<'
		}
		break
	}
	return strings.Contains(strings.ToLower(contentType), "json")
}

// isPrivate reports that a request came over TLS, from this machine, or through a proxy that does not say it came
// plain.
func isPrivate(r *http.Request, proxies config.Networks) bool {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	for scheme := range strings.SplitSeq(strings.Join(r.Header.Values("X-Forwarded-Proto"), ","), ",") {
		if scheme = strings.TrimSpace(scheme); scheme != "" && !strings.EqualFold(scheme, "https") {
			return false
		}
	}
	return r.TLS != nil || peer.Addr().Unmap().IsLoopback() || proxies.Contain(peer.Addr().Unmap())
}
