// Package factor is the second factor: time-based codes (TOTP, RFC 6238) and recovery codes.
package factor

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/gambridge/gambridge/internal/base/seal"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

const (
	// pendingFor is GAM's.
	pendingFor = 15 * time.Minute
	codeSource = "second factor"
)

// dailyCodes is needed beside lock_after, under which a patient guesser would hit a code within a year.
var dailyCodes = lockout.Rule{Failures: 20, Window: 24 * time.Hour}

// Steps are those that follow a right password. Each takes a handle of the caller's choice, which names the login.
type Steps struct{ *identity.Repository }

// CodeAccount is the key that wrong codes for a user's second factor are counted under.
func CodeAccount(user store.User) string {
	return lockout.AccountKey(source.Account{Source: codeSource, ID: user.FactorOwner()})
}

// Await stores a login, and returns the refusal that says what it needs.
func (r Steps) Await(tx store.Tx, user store.User, pending store.Pending, handle string) error {
	refusal := identity.ErrSecondFactorNeeded.Because("the password is right, and a code must follow")
	if pending.User = user.GUID; user.SecondFactor.Since.IsZero() {
		var err error
		if pending.SealedSecret, err = r.secretToEnrol(tx, user, handle); err != nil {
			return err
		}
		refusal = identity.ErrMustEnrol.Because("the password is right, and a second factor must be set up")
	}
	if handle != "" {
		if err := tx.PutPending(identity.Digest(handle), pending, r.Now().Add(pendingFor)); err != nil {
			return err
		}
	}
	return refusal
}

// BeginEnrolment lets a person who is signed in set up a second factor, if their type offers one.
func (r Steps) BeginEnrolment(ctx context.Context, sessionID, handle string) error {
	err := r.awaitIn(ctx, sessionID, handle, func(t identity.Type, user store.User) bool {
		return t.OffersSecondFactor && user.SecondFactor.Since.IsZero()
	})
	if errors.Is(err, identity.ErrMustEnrol) {
		return nil
	}
	return err
}

// StepUp lets a person who is signed in add a code to their session, through any type. Like [Steps.Await], it returns
// the refusal that says whether they must first set up a second factor.
func (r Steps) StepUp(ctx context.Context, sessionID, handle string) error {
	return r.awaitIn(ctx, sessionID, handle, func(identity.Type, store.User) bool { return true })
}

func (r Steps) awaitIn(
	ctx context.Context, sessionID, handle string, isOffered func(identity.Type, store.User) bool,
) error {
	return r.Decide(ctx, func(tx store.Tx) error {
		row, user, err := access.SessionInForce(r.Repository, tx, sessionID)
		if err != nil {
			return err
		}
		if t, _ := r.Type(row.Type); !isOffered(t, user) || user.DeviceHash != "" {
			return identity.ErrInvalidInput.Because("%s has a second factor already, or is offered none", user.Name)
		}
		return r.Await(tx, user, store.Pending{Session: store.Session{Type: row.Type}, SessionID: sessionID}, handle)
	})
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

// Waiting returns the login that waits under a handle. Its User is empty if there is none.
func (r Steps) Waiting(ctx context.Context, handle string) (pending store.Pending, err error) {
	err = r.Read(ctx, func(tx store.Tx) error {
		if pending, err = tx.Pending(identity.Digest(handle), r.Now()); errors.Is(err, store.ErrNotFound) {
			return nil
		}
		return err
	})
	return pending, err
}

// CountUnreadable returns how many users have a second factor that was sealed with another secret.
func (r Steps) CountUnreadable(ctx context.Context) (count int, err error) {
	const perPage = 1000
	for last := ""; err == nil; {
		var page []store.User
		err = r.Read(ctx, func(tx store.Tx) (err error) {
			page, err = tx.EnrolledAfter(last, perPage)
			return err
		})
		for _, user := range page {
			if _, isReadable := seal.Secret(r.Secret).Open(user.FactorOwner(), user.SecondFactor.SealedSecret); !isReadable {
				count++
			}
			last = user.GUID
		}
		if len(page) < perPage {
			break
		}
	}
	return count, err
}
