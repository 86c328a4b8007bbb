package gamclient

import (
	"errors"
	"fmt"

	"github.com/gambridge/gambridge/internal/identity"
)

// Code is one of GAM's error codes. It is also an error, to compare with:
//
//	if errors.Is(err, gamclient.ErrUserBlocked) { … }
type Code int

// GAM's codes, and from 1000 on this project's.
const (
	ErrRepositoryNotFound          Code = 2
	ErrAuthenticationTypeNotFound  Code = 3
	ErrIdentificationNotValid      Code = 5
	ErrUserUnknown                 Code = 8
	ErrUserInactive                Code = 9
	ErrUserBlocked                 Code = 10
	ErrWrongCredentials            Code = 11
	ErrServiceFailed               Code = 12
	ErrSessionExpired              Code = 13
	ErrSessionNotFound             Code = 14
	ErrPasswordMustChange          Code = 23
	ErrPasswordExpired             Code = 24
	ErrServiceVersionMissing       Code = 37
	ErrServiceVersionUnsupported   Code = 38
	ErrServiceNotResponding        Code = 40
	ErrNameExists                  Code = 49
	ErrEmailExists                 Code = 78
	ErrBadRefreshToken             Code = 101
	ErrTokenRevoked                Code = 102
	ErrTokenExpired                Code = 103
	ErrTokenNotFound               Code = 112
	ErrWrongClientSecret           Code = 116
	ErrTokenNotRenewable           Code = 168
	ErrCallbackMismatch            Code = 222
	ErrNoEncryptionKey             Code = 231
	ErrScopeMissing                Code = 232
	ErrAttributesNotAllowed        Code = 233
	ErrRolesNotAllowed             Code = 234
	ErrScopeInvalid                Code = 235
	ErrClientNotFound              Code = 236
	ErrBadImpersonation            Code = 242
	ErrCodeNotFound                Code = 291
	ErrWrongEncryptionKey          Code = 292
	ErrBadGrantType                Code = 293
	ErrInitialPropertiesNotAllowed Code = 350
	ErrApplicationDataNotAllowed   Code = 351
	ErrPasswordGrantNotAllowed     Code = 352
	ErrSecondFactorNeeded          Code = 410
	ErrNoFirstFactor               Code = 412
	ErrCodesLocked                 Code = 420
	ErrBadOTPStep                  Code = 430
	ErrWrongCode                   Code = 455
	ErrMustEnrol                   Code = 483
	ErrStateNotFound               Code = 530
	ErrStateExpired                Code = 531
	ErrBadSignOutURL               Code = 621
	ErrInvalidInput                Code = 1000
	ErrStorage                     Code = 1001
	// ErrChangePasswordElsewhere is told to a GAM in place of 23 and 24, which a GAM takes to be about its own password.
	ErrChangePasswordElsewhere Code = 1002
	// ErrNotAllowed refuses someone who is who they say, but lacks what allowed_roles or require asks for.
	ErrNotAllowed Code = 1003
)

var messages = map[Code]string{
	ErrRepositoryNotFound:          "There is no such repository.",
	ErrAuthenticationTypeNotFound:  "There is no such authentication type.",
	ErrIdentificationNotValid:      "The user cannot be identified.",
	ErrUserUnknown:                 "The user name or the password is wrong.",
	ErrUserInactive:                "This account is not active.",
	ErrUserBlocked:                 "This account is blocked.",
	ErrWrongCredentials:            "The user name or the password is wrong.",
	ErrServiceFailed:               "The authentication service reported an error.",
	ErrSessionExpired:              "The session has expired.",
	ErrSessionNotFound:             "There is no such session.",
	ErrPasswordMustChange:          "The password must be changed.",
	ErrPasswordExpired:             "The password has expired.",
	ErrServiceVersionMissing:       "The authentication service gave no version.",
	ErrServiceVersionUnsupported:   "The authentication service's version is not supported.",
	ErrServiceNotResponding:        "The authentication service does not respond.",
	ErrNameExists:                  "Another account has this user name.",
	ErrEmailExists:                 "Another account has this email address.",
	ErrBadRefreshToken:             "The refresh token is not valid.",
	ErrTokenRevoked:                "The token has been revoked.",
	ErrTokenExpired:                "Token expired, log in again.", // GAM's own words.
	ErrTokenNotFound:               "There is no such access token.",
	ErrWrongClientSecret:           "The client secret is wrong.",
	ErrTokenNotRenewable:           "The token cannot be renewed again.",
	ErrCallbackMismatch:            "The redirect URI does not match.",
	ErrNoEncryptionKey:             "The request is encrypted, but this application has no key.",
	ErrScopeMissing:                "The request must name its scopes.",
	ErrAttributesNotAllowed:        "This application may not read attributes.",
	ErrRolesNotAllowed:             "This application may not read roles.",
	ErrScopeInvalid:                "A scope is unknown or not allowed.",
	ErrClientNotFound:              "There is no such application.",
	ErrBadImpersonation:            "That authentication type cannot be impersonated.",
	ErrCodeNotFound:                "The authorization code is not valid.",
	ErrWrongEncryptionKey:          "The request cannot be read with this application's key.",
	ErrBadGrantType:                "That grant or response type is not supported.",
	ErrInitialPropertiesNotAllowed: "This application may not read initial properties.",
	ErrApplicationDataNotAllowed:   "This application may not read application data.",
	ErrPasswordGrantNotAllowed:     "This application may not use the password grant.",
	ErrSecondFactorNeeded:          "The code of the second factor is needed.",
	ErrNoFirstFactor:               "The password must be given first.",
	ErrCodesLocked:                 "There have been too many wrong codes.",
	ErrBadOTPStep:                  "That otp_step is not supported.",
	ErrWrongCode:                   "The code is wrong, or has been used.",
	ErrMustEnrol:                   "A second factor must first be set up, in a browser.",
	ErrStateNotFound:               "The state is missing or not known.",
	ErrStateExpired:                "The state has expired.",
	ErrBadSignOutURL:               "The address after sign-out is not registered.",
	ErrInvalidInput:                "The request is not valid.",
	ErrStorage:                     "The repository is not available.",
	ErrChangePasswordElsewhere:     "The password must be changed before you can log in.",
	ErrNotAllowed:                  "This account may not use this application.",
}

// Error returns a message that is safe to show to anyone.
func (c Code) Error() string {
	if message, known := messages[c]; known {
		return message
	}
	return fmt.Sprintf("Error %d.", int(c))
}

// Because returns an error with this code and a cause for the log.
func (c Code) Because(format string, args ...any) *Error {
	return &Error{Code: c, Cause: fmt.Errorf(format, args...)}
}

// Error is every error that a [Repository] returns. Show people Code.Error() or ServiceMessage; Error() is for the log.
type Error struct {
	Code Code
	// ServiceMessage is what an authentication service asked to have shown, if anything.
	ServiceMessage string
	Cause          error
}

func (e *Error) Error() string { return fmt.Sprintf("%v (error %d)", e.Cause, int(e.Code)) }

// Unwrap lets errors.Is and errors.As see both the code and the cause.
func (e *Error) Unwrap() []error { return []error{e.Code, e.Cause} }

// coded gives fallback to an error that has no code yet.
func coded(err error, fallback Code) error {
	if _, has := errors.AsType[*Error](err); has || err == nil {
		return err
	}
	if inner, has := errors.AsType[*identity.Error](err); has {
		return &Error{Code: Code(inner.Code), Cause: inner.Cause}
	}
	if code, has := errors.AsType[Code](err); has {
		fallback = code
	}
	return &Error{Code: fallback, Cause: err}
}
