package gamclient

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/seal"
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

func codeAccount(guid string) string { return lockout.AccountKey(codeScope, guid) }

// awaitSecondStep stores a login, and returns the refusal that says what it needs.
func (r *Repository) awaitSecondStep(tx store.Tx, user store.User, pending store.Pending, handle string) error {
	refusal := ErrSecondFactorNeeded.Because("the password is right, and a code must follow")
	if pending.User = user.GUID; user.SecondFactor.Since.IsZero() {
		pending.SealedSecret = seal.Secret(r.config.Secret).Seal(user.GUID, newTOTPSecret())
		refusal = ErrMustEnrol.Because("the password is right, and a second factor must be set up")
	}
	if handle != "" {
		if err := tx.PutPending(digest(handle), pending, r.config.Now().Add(pendingFor)); err != nil {
			return err
		}
	}
	return refusal
}

// BeginEnrolment lets a person who is signed in set up a second factor, under a handle of the caller's choice.
func (r *Repository) BeginEnrolment(ctx context.Context, session Session, handle string) error {
	err := r.decide(ctx, func(tx store.Tx) error {
		row, user, err := r.sessionInForce(tx, session.ID)
		if err != nil {
			return err
		}
		if !r.MayEnrol(r.sessionOf(row, user)) {
			return ErrInvalidInput.Because("%s has a second factor already, or is offered none", user.Name)
		}
		return r.awaitSecondStep(tx, user,
			store.Pending{Session: store.Session{Type: row.Type}, SessionID: session.ID}, handle)
	})
	if errors.Is(err, ErrMustEnrol) {
		return nil
	}
	return err
}

// pendingOf refuses a login that waits for the other kind of step, as when its user has enrolled meanwhile.
func (r *Repository) pendingOf(
	tx store.Tx, handle string, enrols bool,
) (pending store.Pending, user store.User, err error) {
	if pending, err = tx.Pending(digest(handle), r.config.Now()); err == nil {
		user, err = tx.User(pending.User)
	}
	_, isConfigured := r.config.authenticationType(pending.Session.Type)
	isOtherStep := (pending.SealedSecret != "") != enrols || user.SecondFactor.Since.IsZero() != enrols
	if errors.Is(err, store.ErrNotFound) || err == nil && (isOtherStep || !isConfigured) {
		err = ErrNoFirstFactor.Because("no login waits for this step, or it is older than %s", pendingFor)
	}
	return pending, user, cmp.Or(err, keptOut(user))
}

// Enrolment returns what to show after [ErrMustEnrol] or BeginEnrolment: the secret, and its otpauth:// address.
// issuer is the name that the person's app will show.
func (r *Repository) Enrolment(ctx context.Context, handle, issuer string) (secret, address string, err error) {
	err = r.read(ctx, func(tx store.Tx) error {
		pending, user, err := r.pendingOf(tx, handle, true)
		secret, _ = seal.Secret(r.config.Secret).Open(user.GUID, pending.SealedSecret)
		address = totpAddress(issuer, user.Name, secret)
		return err
	})
	if err != nil {
		return "", "", err
	}
	return secret, address, nil
}

// SecondStep finishes a login that got [ErrSecondFactorNeeded], with a code or a recovery code. handle is that
// login's [SessionOptions].SecondStep.
func (r *Repository) SecondStep(ctx context.Context, handle, code string) (Session, error) {
	return r.finishPending(ctx, handle, code, nil)
}

// Enrol takes the first code of the secret from Enrolment. The recovery codes cannot be read again. The user's other
// sessions end.
func (r *Repository) Enrol(
	ctx context.Context, handle, code string,
) (session Session, recoveryCodes []string, err error) {
	recoveryCodes, digests := newRecoveryCodes()
	if session, err = r.finishPending(ctx, handle, code, digests); err != nil {
		return Session{}, nil, err
	}
	return session, recoveryCodes, nil
}

// finishPending enrols the user if it is given recovery codes.
func (r *Repository) finishPending(
	ctx context.Context, handle, code string, newRecovery []string,
) (session Session, err error) {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	enrols := newRecovery != nil
	var pending store.Pending
	var user store.User
	load := func(tx store.Tx) (err error) {
		pending, user, err = r.pendingOf(tx, handle, enrols)
		return err
	}
	if err = r.read(ctx, load); err == nil {
		err = r.countCode(ctx, user.GUID, func() error {
			_, err := r.factorAfter(user, pending, code)
			return err
		})
	}
	if err == nil {
		// Once more, with the user's row locked: another instance may have taken the same code.
		err = r.write(ctx, func(tx store.Tx) (err error) {
			if err = load(tx); err == nil {
				session, err = r.acceptCode(tx, handle, code, pending, user, newRecovery)
			}
			return err
		})
	}
	r.logSecondStep(ctx, user, enrols, err)
	return sessionIf(session, err)
}

func (r *Repository) factorAfter(user store.User, pending store.Pending, code string) (store.SecondFactor, error) {
	factor := user.SecondFactor
	if factor.Since.IsZero() {
		factor = store.SecondFactor{Since: r.config.Now().UTC(), SealedSecret: pending.SealedSecret}
	}
	secret, isReadable := seal.Secret(r.config.Secret).Open(user.GUID, factor.SealedSecret)
	factor, isRight := spendCode(factor, secret, code, r.config.Now())
	switch {
	case isRight:
		return factor, nil
	case !isReadable:
		return factor, ErrWrongCode.Because(
			"the user enrolled under another idp secret, so only a recovery code works; see gambridge user reset-second-factor")
	}
	return factor, ErrWrongCode.Because("the code is wrong, or has been used")
}

// countCode has a count of its own, which no password clears.
func (r *Repository) countCode(ctx context.Context, guid string, check func() error) error {
	attempt := r.attempt(ctx, contract.Login{Name: codeAccount(guid)})
	attempt.Counter, attempt.Scope = &r.codeCounter, codeScope
	attempt.Obey(attempt.Keep, dailyCodes)
	var outcome error
	result, err := attempt.ByID(ctx, guid, func() (contract.Result, error) {
		if outcome = check(); outcome != nil {
			return contract.Result{Status: contract.StatusWrongPassword}, nil //nolint:nilerr // It is kept in outcome.
		}
		return contract.Result{Status: contract.StatusOK}, nil
	})
	if result.Status == contract.StatusThrottled {
		return ErrCodesLocked.Because("too many wrong codes: %s; see gambridge user unblock", result.Cause)
	}
	return cmp.Or(coded(err, ErrStorage), outcome)
}

func (r *Repository) acceptCode(
	tx store.Tx, handle, code string, pending store.Pending, before store.User, newRecovery []string,
) (Session, error) {
	after := before
	var err error
	if after.SecondFactor, err = r.factorAfter(before, pending, code); err != nil {
		return Session{}, err
	}
	if wasThere, err := tx.TakePending(digest(handle)); err != nil || !wasThere {
		return Session{}, cmp.Or(err, error(ErrNoFirstFactor.Because("this login has been finished already")))
	}
	if newRecovery != nil {
		after.SecondFactor.RecoveryCodes = newRecovery
		if _, err := tx.EndOtherSessions(after.GUID, pending.SessionID); err != nil {
			return Session{}, err
		}
	}
	if err := tx.UpdateUser(before, after); err != nil {
		return Session{}, err
	}
	if pending.SessionID == "" {
		pending.Session.SecondFactor = true
		return r.insertSession(tx, after, pending.Session)
	}
	row, _, err := tx.Session(pending.SessionID)
	if errors.Is(err, store.ErrNotFound) || err == nil && (row.Ended || r.config.Now().UnixMilli() >= row.Expires) {
		err = ErrNoFirstFactor.Because("the session has ended meanwhile")
	}
	if row.SecondFactor = true; err != nil {
		return Session{}, err
	}
	return r.sessionOf(row, after), tx.UpdateSessionDetails(row)
}

func (r *Repository) logSecondStep(ctx context.Context, user store.User, enrols bool, err error) {
	attrs := []slog.Attr{slog.String("guid", user.GUID), slog.String("user", user.Name), slog.Bool("enrols", enrols)}
	if failure, failed := errors.AsType[*Error](err); failed {
		r.config.Logger.LogAttrs(ctx, slog.LevelWarn, "second factor",
			append(attrs, slog.String("outcome", "refused"),
				slog.Int("code", int(failure.Code)), slog.Any("cause", failure.Cause))...)
		return
	}
	r.config.Logger.LogAttrs(ctx, slog.LevelInfo, "second factor", append(attrs, slog.String("outcome", "ok"))...)
}
