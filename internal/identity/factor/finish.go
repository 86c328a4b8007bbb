package factor

import (
	"cmp"
	"context"
	"errors"
	"log/slog"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/seal"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Finished is a login whose code was right.
type Finished struct {
	Session grant.Session
	// RecoveryCodes are set if the user has enrolled.
	RecoveryCodes []string
}

// lastStep is one try to finish a login.
type lastStep struct {
	Steps
	handle, code string
	enrols       bool

	pending store.Pending
	user    store.User
}

// Finish takes a code or a recovery code. If enrols, it takes the first code of the secret from [Steps.Enrolment], and
// the user's other sessions end.
func (r Steps) Finish(ctx context.Context, handle, code string, enrols bool) (done Finished, err error) {
	s := &lastStep{Steps: r, handle: handle, code: code, enrols: enrols}
	if err = r.Write(ctx, s.load); err == nil {
		err = s.count(ctx)
	}
	if err == nil {
		// Once more, because another request may have taken the same code meanwhile.
		err = r.Write(ctx, func(tx store.Tx) (err error) {
			if err := s.load(tx); err != nil {
				return err
			}
			if s.pending.SealedOutcome != "" {
				done, err = s.repeat(tx)
			} else if done, err = s.accept(tx); err == nil {
				err = s.keepOutcome(tx, done)
			}
			return err
		})
	}
	if r.logSecondStep(ctx, s.user, enrols, err); err != nil {
		return Finished{}, err
	}
	return done, nil
}

// load finds the login that waits for this step, or else the one that this step has finished already. The lock
// keeps a second click from seeing half of the first one's work.
func (s *lastStep) load(tx store.Tx) (err error) {
	if err := tx.Lock(s.handle); err != nil {
		return err
	}
	if s.pending, s.user, err = s.pendingOf(tx, s.handle, s.enrols); !errors.Is(err, identity.ErrNoFirstFactor) {
		return err
	}
	finished, findErr := tx.Pending(s.outcomeName(), s.Now())
	if findErr == nil {
		s.pending = finished
		s.user, findErr = tx.User(finished.User)
	}
	if errors.Is(findErr, store.ErrNotFound) {
		return err
	}
	return findErr
}

// count checks the code under a count of its own, which no password clears.
func (s *lastStep) count(ctx context.Context) error {
	attempt := s.Attempt(contract.Login{Name: CodeAccount(s.user)})
	attempt.Counter, attempt.Source.Name = &s.Codes, codeSource
	attempt.Obey(attempt.Retention, dailyCodes)
	var outcome error
	result, err := attempt.ByID(ctx, s.user.FactorOwner(), func() (contract.Result, error) {
		verdict := contract.StatusOK
		if s.pending.SealedOutcome == "" {
			_, outcome = s.factorAfter()
		} else {
			_, outcome = s.openOutcome()
			verdict = contract.StatusInactive // A spent code is no guess, and clears no failures either.
		}
		if outcome != nil {
			verdict = contract.StatusWrongPassword
		}
		return contract.Result{Status: verdict}, nil
	})
	if result.Status == contract.StatusThrottled {
		return identity.ErrCodesLocked.Because("too many wrong codes: %s; see gambridge user unblock", result.Cause)
	}
	return cmp.Or(err, outcome)
}

// factorAfter returns the user's second factor with the code spent.
func (s *lastStep) factorAfter() (store.SecondFactor, error) {
	factor := s.user.SecondFactor
	if factor.Since.IsZero() {
		factor = store.SecondFactor{Since: s.Now().UTC(), SealedSecret: s.pending.SealedSecret}
	}
	secret, isReadable := seal.Secret(s.Secret).Open(s.user.FactorOwner(), factor.SealedSecret)
	factor, isRight := spendCode(factor, secret, s.code, s.Now())
	switch {
	case isRight:
		return factor, nil
	case !isReadable:
		return factor, identity.ErrWrongCode.Because("the user enrolled under another idp secret, " +
			"so only a recovery code works; see gambridge user reset-second-factor")
	}
	return factor, identity.ErrWrongCode.Because("the code is wrong, or has been used")
}

func (s *lastStep) accept(tx store.Tx) (done Finished, err error) {
	after := s.user
	if after.SecondFactor, err = s.factorAfter(); err != nil {
		return done, err
	}
	if wasThere, err := tx.TakePending(identity.Digest(s.handle)); err != nil || !wasThere {
		return done, cmp.Or(err, identity.ErrNoFirstFactor.Because("the user's sessions have been ended meanwhile"))
	}
	if s.enrols {
		done.RecoveryCodes, after.SecondFactor.RecoveryCodes = newRecoveryCodes()
		others := identity.Ending{Reason: identity.FactorChanged, User: after.GUID, SparedSession: s.pending.SessionID}
		if _, err := s.End(tx, others); err != nil {
			return done, err
		}
	}
	if err := cmp.Or(tx.UpdateUser(s.user, after), shareFactor(tx, after)); err != nil {
		return done, err
	}
	if s.pending.SessionID == "" {
		s.pending.Session.SecondFactor = true
		done.Session, err = grant.StartSession(s.Repository, tx, after, s.pending.Session)
		return done, err
	}
	row, _, err := tx.Session(s.pending.SessionID)
	if errors.Is(err, store.ErrNotFound) || err == nil && (row.Ended || s.Now().UnixMilli() >= row.Expires) {
		err = identity.ErrNoFirstFactor.Because("the session has ended meanwhile")
	}
	if row.SecondFactor, row.SecondFactorAdded = true, true; err != nil {
		return done, err
	}
	done.Session = grant.Session{Row: row, User: after}
	return done, tx.UpdateSessionDetails(row)
}

// shareFactor gives a user's second factor, as it stands now, to the person's other users. So a code is spent for all
// of them. A user who enrolled separately in an earlier release keeps their own.
func shareFactor(tx store.Tx, user store.User) error {
	person, err := identity.UsersOfPerson(tx, []store.User{user})
	if err != nil {
		return err
	}
	for _, before := range person[1:] {
		after := before
		if before.SecondFactor.SealedSecret == user.SecondFactor.SealedSecret {
			after.SecondFactor = store.SecondFactor{}
		}
		if err := tx.UpdateUser(before, identity.WithFactorOf(after, person[:1])); err != nil {
			return err
		}
	}
	return nil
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
