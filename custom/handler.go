// Package custom speaks GAM's Custom authentication type, versions 2.0 and
// 1.0: one JSON request, one JSON reply.
//
// GAM loads a class for this type and passes it a string. A small adapter posts
// that string to a [Handler]. [Serve] answers on a pair of streams instead.
// [Client] and [Program] are the calling side of each.
package custom

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/gam/wire"
)

// Handler answers a POST in the request's own version. A request that cannot
// be read gets HTTP 400 or 413, with status 9 and the reason as its message.
type Handler struct {
	Authenticator contract.Authenticator
	// Logger gets a line for each request that cannot be read, and for each
	// login that [contract.Answer] has to change or refuse. Nil logs nothing.
	Logger *slog.Logger
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "This is a login service for GAM. POST a login.", http.StatusMethodNotAllowed)
		return
	}
	reply, err := h.answer(r.Context(), r.Body, r.Header.Get("Content-Type"))
	header := w.Header()
	header.Set("Content-Type", "application/json; charset=utf-8")
	header.Set("Content-Length", strconv.Itoa(len(reply)))
	header.Set("Cache-Control", "no-store")
	if err != nil {
		if h.Logger != nil {
			h.Logger.WarnContext(r.Context(), "request refused", "form", "json", "cause", err)
		}
		status := http.StatusBadRequest
		if errors.Is(err, contract.ErrTooLarge) {
			status = http.StatusRequestEntityTooLarge
		}
		w.WriteHeader(status)
	}
	_, _ = w.Write(reply) // A caller that hung up cannot be told.
}

// Serve reads one request from in and writes one reply to out. A request that
// cannot be read gets status 9, and the reason is returned too.
func Serve(ctx context.Context, authenticator contract.Authenticator, in io.Reader, out io.Writer) error {
	handler := Handler{Authenticator: authenticator}
	reply, err := handler.answer(ctx, in, "")
	_, writeErr := out.Write(reply)
	return errors.Join(err, writeErr)
}

func (h *Handler) answer(ctx context.Context, in io.Reader, contentType string) ([]byte, error) {
	login, err := readRequest(in, contentType)
	if err != nil {
		return Reply(contract.Version2, contract.Result{Status: contract.StatusMisconfigured, Message: err.Error()}), err
	}
	return Reply(login.Version, wire.Answer(ctx, h.Logger, h.Authenticator, login)), nil
}
