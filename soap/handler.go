// Package soap speaks GAM's External Web Service authentication type, versions
// 2.0 and 1.0. [Handler] serves any [contract.Authenticator] to GAM, and
// [Client] calls such a service as GAM would.
//
//	http.Handle("/gam/", &soap.Handler{Authenticator: contract.Decrypting(backend, key)})
package soap

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/gam/wire"
	"github.com/gambridge/gambridge/wsdl"
)

// Handler answers a POST in the request's own version of the contract and of
// SOAP. GET ?wsdl gives the WSDL of version 2.0, and ?wsdl=1.0 that of 1.0.
//
// Behind a proxy, set the request's Host and URL.Scheme to what the caller used.
type Handler struct {
	Authenticator contract.Authenticator
	ItemNames     wsdl.ItemNames
	// Logger gets a line for each request that cannot be read, and for each
	// login that [contract.Answer] has to change or refuse. Nil logs nothing.
	Logger *slog.Logger
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost {
		h.serveLogin(w, r)
		return
	}
	version, asked := wsdlVersion(r.URL.Query())
	switch {
	case !asked || r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "This is a login service for GAM. POST a login, or add ?wsdl to the address.",
			http.StatusMethodNotAllowed)
	case version != contract.Version1 && version != contract.Version2:
		http.Error(w, "Ask for ?wsdl (version 2.0) or ?wsdl=1.0.", http.StatusNotFound)
	default:
		var document bytes.Buffer
		if err := wsdl.Write(&document, version, h.ItemNames, callerAddress(r)); err != nil {
			http.Error(w, "The WSDL could not be written.", http.StatusInternalServerError)
			return
		}
		send(w, http.StatusOK, soap11, document.Bytes())
	}
}

func (h *Handler) serveLogin(w http.ResponseWriter, r *http.Request) {
	login, spoken, err := readLogin(r)
	if err == nil {
		result := wire.Answer(r.Context(), h.Logger, h.Authenticator, login)
		send(w, http.StatusOK, spoken, writeReply(spoken, login.Version, h.ItemNames, result))
		return
	}
	if h.Logger != nil {
		h.Logger.WarnContext(r.Context(), "request refused", "form", "soap", "cause", err)
	}
	status := http.StatusInternalServerError // SOAP 1.1 gives every fault this status.
	if errors.Is(err, contract.ErrTooLarge) {
		status = http.StatusRequestEntityTooLarge
	} else if spoken == soap12 {
		status = http.StatusBadRequest
	}
	send(w, status, spoken, writeFault(spoken, err.Error()))
}

func readLogin(r *http.Request) (contract.Login, dialect, error) {
	contentType := r.Header.Get("Content-Type")
	announced := soap11
	if strings.HasPrefix(strings.ToLower(contentType), "application/soap+xml") {
		announced = soap12
	}
	text, err := contract.ReadText(r.Body, contract.MaxRequestBytes, contentType)
	if err != nil {
		return contract.Login{}, announced, err
	}
	body, spoken, err := openEnvelope(text)
	if err != nil {
		return contract.Login{}, announced, err
	}
	login, err := readRequest(body)
	return login, spoken, err
}

func send(w http.ResponseWriter, status int, spoken dialect, message []byte) {
	header := w.Header()
	header.Set("Content-Type", spoken.contentType)
	header.Set("Content-Length", strconv.Itoa(len(message)))
	header.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(message) // A caller that hung up cannot be told.
}

func wsdlVersion(query url.Values) (version contract.Version, asked bool) {
	for key, values := range query {
		if strings.EqualFold(key, "wsdl") {
			if values[0] == "" {
				return contract.Version2, true
			}
			return contract.Version(values[0]), true
		}
	}
	return "", false
}

func callerAddress(r *http.Request) string {
	address := url.URL{Scheme: r.URL.Scheme, Host: r.Host, Path: r.URL.Path, RawPath: r.URL.RawPath}
	if address.Scheme == "" {
		address.Scheme = "http"
		if r.TLS != nil {
			address.Scheme = "https"
		}
	}
	return address.String()
}
