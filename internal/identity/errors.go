package identity

import (
	"errors"
	"fmt"
)

// Code is one of GAM's error codes. Package gamclient turns it into its own Code, which has the same number.
type Code int

// The codes that this layer gives.
const (
	ErrAuthenticationTypeNotFound Code = 3
	ErrIdentificationNotValid     Code = 5
	ErrUserUnknown                Code = 8
	ErrUserInactive               Code = 9
	ErrUserBlocked                Code = 10
	ErrWrongCredentials           Code = 11
	ErrServiceFailed              Code = 12
	ErrSessionExpired             Code = 13
	ErrSessionNotFound            Code = 14
	ErrPasswordMustChange         Code = 23
	ErrNameExists                 Code = 49
	ErrEmailExists                Code = 78
	ErrSecondFactorNeeded         Code = 410
	ErrNoFirstFactor              Code = 412
	ErrCodesLocked                Code = 420
	ErrWrongCode                  Code = 455
	ErrMustEnrol                  Code = 483
	ErrInvalidInput               Code = 1000
	ErrStorage                    Code = 1001
	ErrNotAllowed                 Code = 1003
)

func (c Code) Error() string { return fmt.Sprint("error ", int(c)) }

// Because returns a refusal with this code and a cause for the log.
func (c Code) Because(format string, args ...any) error {
	return &Error{Code: c, Cause: fmt.Errorf(format, args...)}
}

// Error is a refusal. Any other error of this layer is a failure of the database.
type Error struct {
	Code  Code
	Cause error
}

func (e *Error) Error() string { return fmt.Sprintf("%v (%v)", e.Cause, e.Code) }

// Unwrap lets errors.Is see both the code and the cause.
func (e *Error) Unwrap() []error { return []error{e.Code, e.Cause} }

// UnlessRefusal returns nil for a refusal, and any other error as it is.
func UnlessRefusal(err error) error {
	if _, isRefusal := errors.AsType[*Error](err); isRefusal {
		return nil
	}
	return err
}

// Coded returns a refusal as it is, and gives any other error the code [ErrStorage].
func Coded(err error) *Error {
	if refusal, is := errors.AsType[*Error](err); is {
		return refusal
	}
	return &Error{Code: ErrStorage, Cause: err}
}
