package server

import (
	"net/http"
	"net/netip"
	"path"
	"strings"

	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/service/config"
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
		s.serveInTurn(w, r, g, g.passwordPage)
	case g.Provider != nil && g.Provider.Serves(asked):
		s.serveInTurn(w, r, g, g.Provider)
	case endpoint != nil && len(endpoint.AllowFrom) > 0 && !endpoint.AllowFrom.Contain(caller):
		g.logRefusal(r, "endpoint", endpoint.Name, "the caller is not in allow_from")
		http.Error(w, "This address may not use this endpoint.", http.StatusForbidden)
	case endpoint != nil:
		s.serveInTurn(w, r, g, endpoint)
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

// ServeHTTP takes the body of a POST as [server.serveInTurn] leaves it.
func (endpoint *route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if body, isPost := r.Body.(*begunBody); isPost && isJSON(body.head, r.Header.Get("Content-Type")) {
		endpoint.json.ServeHTTP(w, r)
		return
	}
	endpoint.soap.ServeHTTP(w, r)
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
