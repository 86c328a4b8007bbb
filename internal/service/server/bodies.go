package server

import (
	"bytes"
	"io"
	"net/http"
	"time"

	"github.com/gambridge/gambridge/internal/service/config"
)

const (
	// smallBody is many times a real login. Larger bodies take turns, which bounds memory under a flood of them.
	smallBody      = 16 << 10
	maxLargeBodies = 8
	largeBodyWait  = 5 * time.Second
)

// begunBody is a request's whole body, whose first bytes have been read into head.
type begunBody struct {
	io.Reader
	io.Closer
	head []byte
}

// serveInTurn serves a request. If the request has a large body, it first waits for one of the few places for those.
// No route reads the body of any method but POST.
func (s *server) serveInTurn(w http.ResponseWriter, r *http.Request, g *generation, handler http.Handler) {
	key, name := "path", config.ShortPath(r.URL.Path)
	if endpoint, is := handler.(*route); is {
		key, name = "endpoint", endpoint.Name
	}
	if r.Method != http.MethodPost {
		r.Body = http.NoBody
		handler.ServeHTTP(w, r)
		return
	}
	var head bytes.Buffer
	head.Grow(int(min(max(r.ContentLength, 0), smallBody)) + bytes.MinRead)
	if _, err := head.ReadFrom(io.LimitReader(r.Body, smallBody)); err != nil {
		g.logRefusal(r, key, name, "the body broke off: "+err.Error())
		http.Error(w, "The request's body broke off.", http.StatusBadRequest)
		return
	}
	if head.Len() == smallBody {
		select {
		case s.large <- struct{}{}:
			defer func() { <-s.large }()
		case <-time.After(largeBodyWait):
			g.logRefusal(r, key, name, "too many large requests at once")
			http.Error(w, "Too many large requests at once; try again.", http.StatusServiceUnavailable)
			return
		}
	}
	r.Body = &begunBody{io.MultiReader(bytes.NewReader(head.Bytes()), r.Body), r.Body, head.Bytes()}
	handler.ServeHTTP(w, r)
}
