// Package factor is the second factor: time-based codes (TOTP, RFC 6238) and recovery codes.
package factor

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/seal"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
)

const (
	// pendingFor is GAM's.
	pendingFor = 15 * time.Minute
	codeScope  = "second factor"
)

// dailyCodes is needed beside lock_after, under which a patient guesser would hit a code within a year.
var dailyCodes = lockout.Rule{Failures: 20, Window: 24 * time.Hour}

// Steps are those that follow a right password. Each takes a handle of the caller's choice, which names the login.
type Steps struct{ *identity.Repository }

// CodeAccount is what a user's wrong codes are counted against.
func CodeAccount(guid string) string { return lockout.AccountKey(codeScope, guid) }

// Await stores a login, and returns the refusal that says what it needs.
func (r Steps) Await(tx store.Tx, user store.User, pending store.Pending, handle string) error {
	refusal := identity.ErrSecondFactorNeeded.Because("the password is right, and a code must follow")
	if pending.User = user.GUID; user.SecondFactor.Since.IsZero() {
		pending.SealedSecret = seal.Secret(r.Secret).Seal(user.GUID, newTOTPSecret())
		refusal = identity.ErrMustEnrol.Because("the password is right, and a second factor must be set up")
	}
	if handle != "" {
		if err := tx.PutPending(identity.Digest(handle), pending, r.Now().Add(pendingFor)); err != nil {
			return err
		}
	}
	return refusal
}

// BeginEnrolment lets a person who is signed in set up a second factor.
func (r Steps) BeginEnrolment(ctx context.Context, sessionID, handle string) error {
	err := r.Decide(ctx, func(tx store.Tx) error {
		row, user, err := access.SessionInForce(r.Repository, tx, sessionID)
		if err != nil {
			return err
		}
		if t, _ := r.Type(row.Type); !t.OffersSecondFactor || !user.SecondFactor.Since.IsZero() || user.DeviceHash != "" {
			return identity.ErrInvalidInput.Because("%s has a second factor already, or is offered none", user.Name)
		}
		return r.Await(tx, user,
			store.Pending{Session: store.Session{Type: row.Type}, SessionID: sessionID}, handle)
	})
	if errors.Is(err, identity.ErrMustEnrol) {
		return nil
	}
	return err
}

// pendingOf refuses a login that waits for the other kind of step, as when its user has enrolled meanwhile.
func (r Steps) pendingOf(
	tx store.Tx, handle string, enrols bool,
) (pending store.Pending, user store.User, err error) {
	if pending, err = tx.Pending(identity.Digest(handle), r.Now()); err == nil {
		user, err = tx.User(pending.User)
	}
	_, isConfigured := r.Type(pending.Session.Type)
	isOtherStep := (pending.SealedSecret != "") != enrols || user.SecondFactor.Since.IsZero() != enrols
	if errors.Is(err, store.ErrNotFound) || err == nil && (isOtherStep || !isConfigured) {
		err = identity.ErrNoFirstFactor.Because("no login waits for this step, or it is older than %s", pendingFor)
	}
	return pending, user, cmp.Or(err, access.KeptOut(user))
}

// Enrolment returns the new secret and its otpauth:// address, which holds the name of the issuer.
func (r Steps) Enrolment(ctx context.Context, handle, issuer string) (secret, address string, err error) {
	err = r.Read(ctx, func(tx store.Tx) error {
		pending, user, err := r.pendingOf(tx, handle, true)
		secret, _ = seal.Secret(r.Secret).Open(user.GUID, pending.SealedSecret)
		address = totpAddress(issuer, user.Name, secret)
		return err
	})
	if err != nil {
		return "", "", err
	}
	return secret, address, nil
}

// SecondStep finishes a login with a code or a recovery code.
func (r Steps) SecondStep(ctx context.Context, handle, code string) (grant.Session, error) {
	return r.finishPending(ctx, handle, code, nil)
}

// Enrol takes the first code of the secret from Enrolment. The recovery codes cannot be read again. The user's other
// sessions end.
func (r Steps) Enrol(
	ctx context.Context, handle, code string,
) (session grant.Session, recoveryCodes []string, err error) {
	recoveryCodes, digests := newRecoveryCodes()
	if session, err = r.finishPending(ctx, handle, code, digests); err != nil {
		return grant.Session{}, nil, err
	}
	return session, recoveryCodes, nil
}

// finishPending enrols the user if it is given recovery codes.
func (r Steps) finishPending(
	ctx context.Context, handle, code string, newRecovery []string,
) (session grant.Session, err error) {
	enrols := newRecovery != nil
	var pending store.Pending
	var user store.User
	load := func(tx store.Tx) (err error) {
		pending, user, err = r.pendingOf(tx, handle, enrols)
		return err
	}
	if err = r.Read(ctx, load); err == nil {
		err = r.countCode(ctx, user.GUID, func() error {
			_, err := r.factorAfter(user, pending, code)
			return err
		})
	}
	if err == nil {
		// Once more, with the user's row locked: another instance may have taken the same code.
		err = r.Write(ctx, func(tx store.Tx) (err error) {
			if err = load(tx); err == nil {
				session, err = r.acceptCode(tx, handle, code, pending, user, newRecovery)
			}
			return err
		})
	}
	r.logSecondStep(ctx, user, enrols, err)
	return session, err
}

func (r Steps) factorAfter(user store.User, pending store.Pending, code string) (store.SecondFactor, error) {
	factor := user.SecondFactor
	if factor.Since.IsZero() {
		factor = store.SecondFactor{Since: r.Now().UTC(), SealedSecret: pending.SealedSecret}
	}
	secret, isReadable := seal.Secret(r.Secret).Open(user.GUID, factor.SealedSecret)
	factor, isRight := spendCode(factor, secret, code, r.Now())
	switch {
	case isRight:
		return factor, nil
	case !isReadable:
		return factor, identity.ErrWrongCode.Because(
			"the user enrolled under another idp secret, so only a recovery code works; see gambridge user reset-second-factor")
	}
	return factor, identity.ErrWrongCode.Because("the code is wrong, or has been used")
}

// countCode has a count of its own, which no password clears.
func (r Steps) countCode(ctx context.Context, guid string, check func() error) error {
	attempt := r.Attempt(contract.Login{Name: CodeAccount(guid)})
	attempt.Counter, attempt.Scope = &r.Codes, codeScope
	attempt.Obey(attempt.Keep, dailyCodes)
	var outcome error
	result, err := attempt.ByID(ctx, guid, func() (contract.Result, error) {
		if outcome = check(); outcome != nil {
			return contract.Result{Status: contract.StatusWrongPassword}, nil //nolint:nilerr // It is kept in outcome.
		}
		return contract.Result{Status: contract.StatusOK}, nil
	})
	if result.Status == contract.StatusThrottled {
		return identity.ErrCodesLocked.Because("too many wrong codes: %s; see gambridge user unblock", result.Cause)
	}
	return cmp.Or(err, outcome)
}

func (r Steps) acceptCode(
	tx store.Tx, handle, code string, pending store.Pending, before store.User, newRecovery []string,
) (grant.Session, error) {
	after := before
	var err error
	if after.SecondFactor, err = r.factorAfter(before, pending, code); err != nil {
		return grant.Session{}, err
	}
	if wasThere, err := tx.TakePending(identity.Digest(handle)); err != nil || !wasThere {
		return grant.Session{}, cmp.Or(err, identity.ErrNoFirstFactor.Because("this login has been finished already"))
	}
	if newRecovery != nil {
		after.SecondFactor.RecoveryCodes = newRecovery
		if _, err := tx.EndOtherSessions(after.GUID, pending.SessionID); err != nil {
			return grant.Session{}, err
		}
	}
	if err := tx.UpdateUser(before, after); err != nil {
		return grant.Session{}, err
	}
	if pending.SessionID == "" {
		pending.Session.SecondFactor = true
		return grant.StartSession(r.Repository, tx, after, pending.Session)
	}
	row, _, err := tx.Session(pending.SessionID)
	if errors.Is(err, store.ErrNotFound) || err == nil && (row.Ended || r.Now().UnixMilli() >= row.Expires) {
		err = identity.ErrNoFirstFactor.Because("the session has ended meanwhile")
	}
	if row.SecondFactor = true; err != nil {
		return grant.Session{}, err
	}
	return grant.Session{Row: row, User: after}, tx.UpdateSessionDetails(row)
}

func (r Steps) logSecondStep(ctx context.Context, user store.User, enrols bool, err error) {
	attrs := []slog.Attr{slog.String("guid", user.GUID), slog.String("user", user.Name), slog.Bool("enrols", enrols)}
	if err != nil {
		failure := identity.Coded(err)
		r.Logger.LogAttrs(ctx, slog.LevelWarn, "second factor",
			append(attrs, slog.String("outcome", "refused"),
				slog.Int("code", int(failure.Code)), slog.Any("cause", failure.Cause))...)
		return
	}
	r.Logger.LogAttrs(ctx, slog.LevelInfo, "second factor", append(attrs, slog.String("outcome", "ok"))...)
}
