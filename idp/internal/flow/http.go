package flow

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/formpost"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const (
	maxFormBytes = 64 << 10
	// maxAssertionFormBytes holds the largest SAML response, encoded.
	maxAssertionFormBytes = 384 << 10
)

// ErrorWriter writes the reply to a refusal.
type ErrorWriter func(http.ResponseWriter, *http.Request, *gamclient.Error)

// Fail is the one place where a route's error is logged and turned into a reply.
func (f *Flow) Fail(w http.ResponseWriter, r *http.Request, route string, err error, refuse ErrorWriter) {
	failure := AsFailure(err)
	if _, logged := errors.AsType[LoggedError](err); !logged {
		f.Logger.WarnContext(r.Context(), "request refused", "route", route, "code", int(failure.Code), "cause", failure.Cause)
	}
	if refused, is := errors.AsType[requestError](err); is && refused.request.dialect != nil {
		if reply := refused.request.dialect.ErrorReply(refused.request, failure); reply != nil {
			f.SendTo(w, r, refused.request.replyAddress(reply))
			return
		}
	}
	refuse(w, r, failure)
}

// LoggedError is a failed login, which has its line from the repository.
type LoggedError struct{ Cause error }

func (e LoggedError) Error() string { return e.Cause.Error() }

func (e LoggedError) Unwrap() error { return e.Cause }

// AsFailure gives an error a code. It also hides from the caller that a user is unknown.
func AsFailure(err error) *gamclient.Error {
	failure, coded := errors.AsType[*gamclient.Error](err)
	switch {
	case !coded:
		return gamclient.ErrServiceFailed.Because("%w", err)
	case failure.Code == gamclient.ErrUserUnknown:
		return &gamclient.Error{Code: gamclient.ErrWrongCredentials, Cause: failure.Cause}
	}
	return failure
}

// StorageError gives an error of [Flow].Inside its public code. Any error that is no refusal is the database's.
func StorageError(err error) error {
	if _, isPublic := errors.AsType[*gamclient.Error](err); isPublic || err == nil {
		return err
	}
	inner := identity.Coded(err)
	return &gamclient.Error{Code: gamclient.Code(inner.Code), Cause: inner.Cause}
}

// ParseForm reads the parameters of any route, within its limit.
func ParseForm(w http.ResponseWriter, r *http.Request) error {
	limit := int64(maxFormBytes)
	if r.PathValue("type") != "" {
		limit = maxAssertionFormBytes
	}
	r.Body = http.MaxBytesReader(w, r.Body, limit)
	if r.ParseForm() != nil { // The error may quote part of a password.
		return gamclient.ErrInvalidInput.Because("the parameters are not URL-encoded, or are larger than %d KiB", limit>>10)
	}
	return errors.Join(RefuseRepeats(r.URL.Query()), RefuseRepeats(r.PostForm))
}

// RefuseRepeats refuses a parameter that is given twice (RFC 6749, section 3.1). Only resource may be repeated
// (RFC 8707), and it is ignored.
func RefuseRepeats(values url.Values) error {
	for name, given := range values {
		if len(given) > 1 && name != "resource" {
			return gamclient.ErrInvalidInput.Because("the parameter %.40q is given twice", name)
		}
	}
	return nil
}

// HTTPStatus returns the HTTP status of an error code.
func HTTPStatus(code gamclient.Code) int {
	switch code {
	case gamclient.ErrStorage, gamclient.ErrServiceNotResponding:
		return http.StatusServiceUnavailable
	case gamclient.ErrNotAllowed:
		return http.StatusForbidden
	case gamclient.ErrServiceFailed:
		return http.StatusBadGateway
	case gamclient.ErrTokenExpired, gamclient.ErrTokenRevoked, gamclient.ErrTokenNotFound,
		gamclient.ErrWrongClientSecret, gamclient.ErrWrongCredentials,
		gamclient.ErrUserInactive, gamclient.ErrUserBlocked, gamclient.ErrPasswordMustChange, gamclient.ErrPasswordExpired,
		gamclient.ErrChangePasswordElsewhere, gamclient.ErrSecondFactorNeeded, gamclient.ErrNoFirstFactor,
		gamclient.ErrCodesLocked, gamclient.ErrWrongCode, gamclient.ErrMustEnrol:
		return http.StatusUnauthorized
	}
	return http.StatusBadRequest
}

// WithQuery adds to an address that may have a query of its own, and leaves that as it is.
func WithQuery(address string, values url.Values) string {
	if strings.Contains(address, "?") {
		return address + "&" + values.Encode()
	}
	return address + "?" + values.Encode()
}

// SendTo sends the browser to another site: by a redirect, or by a form if the address is one of package formpost.
func (f *Flow) SendTo(w http.ResponseWriter, r *http.Request, address string) {
	if action, fields, isForm := formpost.Parse(address); isForm {
		ui.PostOnward(w, f.Texts.For(r), action, fields)
		return
	}
	Redirect(w, r, address)
}

// Redirect answers a POST with 303, so that the browser does not post the password on. It sends no body, which would
// repeat the address.
func Redirect(w http.ResponseWriter, r *http.Request, address string) {
	w.Header().Set("Location", address)
	if r.Method == http.MethodPost {
		w.WriteHeader(http.StatusSeeOther)
		return
	}
	w.WriteHeader(http.StatusFound)
}
