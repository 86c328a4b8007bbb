package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/factor"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// setState applies a change's Blocked and Inactive to some users, and to all other users of the same people.
func (a Admin) setState(tx store.Tx, change Change, users ...store.User) error {
	if change.Blocked == nil && change.Inactive == nil {
		return nil
	}
	person, err := identity.UsersOfPerson(tx, users)
	for _, before := range person {
		after := before
		after.Blocked = generic.ValueOr(change.Blocked, before.Blocked)
		after.Inactive = generic.ValueOr(change.Inactive, before.Inactive)
		for _, link := range before.Links {
			link.Blocked = link.Blocked && change.Blocked == nil
			after = after.WithLink(link)
		}
		if err == nil && access.KeptOut(after) != nil {
			err = a.Rules.EndSessions(tx, before.GUID, identity.KeptOut)
		}
		if err == nil && change.Blocked != nil {
			err = cmp.Or(tx.SetFailures(factor.CodeAccount(before), nil), a.clearFailures(tx, before))
		}
		if err == nil {
			err = tx.UpdateUser(before, after)
		}
	}
	return err
}

// StateChange says what [Admin.ChangeState] has done.
type StateChange struct {
	// User has no GUID if the name is nobody's, and only had failed logins.
	User store.User
	// Forgotten is the number of those failures.
	Forgotten int
	// Caveat says why a block holds only for a login with the user's name or email. It is empty if the block has no
	// such limit.
	Caveat string
}

// ChangeState blocks, unblocks, deactivates or activates whoever a reference means. The reference is a stored user's
// GUID, name or email, or any name that a person can log in with. ChangeState looks the name up as a login would, so
// that a block holds under every spelling. It fails if it cannot tell who is meant.
func (a Admin) ChangeState(
	ctx context.Context, reference, authenticationType string, change Change,
) (done StateChange, err error) {
	s, err := a.search(ctx, reference, authenticationType)
	if err != nil {
		return done, err
	}
	s.keepsOut = generic.ValueOr(change.Blocked, false) || generic.ValueOr(change.Inactive, false)
	if s.keepsOut {
		if done.Caveat, err = s.checkReach(a.Domains); err != nil {
			return done, err
		}
	}
	done.User, err = a.change(ctx, change.action(), nil, func(tx store.Tx) (store.User, error) {
		users, err := s.users(tx)
		if err == nil {
			err = a.setState(tx, change, users...)
		}
		if err != nil {
			return store.User{}, err
		}
		return tx.User(users[0].GUID)
	})
	if errors.Is(err, identity.ErrUserUnknown) && change.Blocked != nil && !s.keepsOut {
		done.Forgotten, err = a.unblockStranger(ctx, s)
	}
	return done, err
}

// unblockStranger lifts the count of someone who is no user here: they log in only at an endpoint, or never got in.
func (a Admin) unblockStranger(ctx context.Context, s search) (forgotten int, err error) {
	if forgotten, err = a.ForgetFailures(ctx, s.reference); err != nil {
		return 0, err
	}
	for _, arrival := range s.arrivals {
		if err := a.Write(ctx, func(tx store.Tx) error {
			failures, err := tx.Failures(arrival.LockoutKey())
			forgotten += len(failures)
			return cmp.Or(err, tx.SetFailures(arrival.LockoutKey(), nil))
		}); err != nil {
			return 0, err
		}
	}
	if forgotten == 0 {
		return 0, fmt.Errorf("%w, and nobody has failed to log in under that name", s.noSuchUser())
	}
	a.Audit.InfoContext(ctx, "user changed", "action", "unblock", "login", s.reference)
	return forgotten, nil
}
