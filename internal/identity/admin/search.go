package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// search is what the repository and the backends know about a reference.
type search struct {
	reference string
	keepsOut  bool
	// named is the stored user with that GUID, name or email, if there is one.
	named store.User
	// arrivals are the logins that the name would be, one for each type that has it.
	arrivals []match.Arrival
	// isUnknown says that the named user's own type has answered that it has no such name.
	isUnknown bool
	// unanswered says why some backends could not be asked.
	unanswered error
}

func (s search) noSuchUser() error {
	return identity.ErrUserUnknown.Because("there is no user %q", s.reference)
}

// isPlaceholder reports that the reference is only a name so far: no stored user has it, or one who cannot log in yet.
func (s search) isPlaceholder() bool {
	return len(s.named.Links) == 0 && s.named.PasswordHash == "" && s.named.DeviceHash == ""
}

func (a Admin) search(ctx context.Context, reference, authenticationType string) (s search, err error) {
	s.reference = reference
	if s.named, err = a.FindPerson(ctx, reference, authenticationType); err != nil &&
		!errors.Is(err, identity.ErrUserUnknown) {
		return s, err
	}
	for _, t := range a.Types {
		isAsked := authenticationType == "" || authenticationType == t.Name
		typed := []string{reference}
		if s.named.GUID != "" {
			isAsked = a.MayBecome(t, s.named)
			if _, isLinked := s.named.Link(t.Name); !isLinked {
				typed = []string{s.named.Name, s.named.Email}
			} else if reference == s.named.GUID {
				continue
			}
		}
		if isAsked && t.Chain != nil && a.LookUp != nil {
			s.ask(ctx, a, t, typed)
		}
	}
	return s, nil
}

// ask looks up the first of some names that a type's backends know.
func (s *search) ask(ctx context.Context, a Admin, t identity.Type, names []string) {
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == "" }) {
		result, err := a.LookUp(ctx, t.Name, name)
		if err == nil && result.Status == contract.StatusUnknownUser {
			continue
		}
		var arrival match.Arrival
		if err == nil {
			arrival, err = match.ArriveWith(&a.Rules, t, result, contract.Login{Name: name})
		}
		if err != nil {
			s.unanswered = errors.Join(s.unanswered, fmt.Errorf("the type %s cannot look %q up: %w", t.Name, name, err))
		} else {
			s.arrivals = append(s.arrivals, arrival)
		}
		return
	}
	s.isUnknown = s.isUnknown || t.Name == s.named.Type
}

// checkReach fails if a block would hold nobody for certain. Its caveats say where else the block may not hold.
func (s search) checkReach() (caveats []string, err error) {
	if s.unanswered != nil && len(s.named.Accounts()) == 0 {
		caveats = []string{s.unanswered.Error() + ". So this holds only for a login that is matched to this user"}
	}
	switch {
	case !s.isPlaceholder() || len(s.arrivals) > 0 && s.unanswered == nil:
		return caveats, nil
	case s.unanswered != nil && !errors.Is(s.unanswered, contract.ErrCannotRecheck):
		return nil, fmt.Errorf("nothing was changed, because %w", s.unanswered)
	case len(s.arrivals) > 0:
		return caveats, nil
	case s.named.GUID == "" && s.unanswered != nil:
		return nil, fmt.Errorf("%w, and %w; add the user first, with gambridge user add NAME --type TYPE",
			s.noSuchUser(), s.unanswered)
	case s.isUnknown:
		return nil, identity.ErrUserUnknown.Because("nothing was changed, because the backends of %s have nobody "+
			"called %q; use the name that the person logs in with", s.named.Type, s.named.Name)
	}
	plain := s.named.Name[strings.Index(s.named.Name, `\`)+1:]
	if s.unanswered != nil {
		plain, _, _ = strings.Cut(plain, "@")
	}
	if plain != s.named.Name && s.named.Type != identity.Local {
		return nil, identity.ErrIdentificationNotValid.Because("nothing was changed, because %q cannot be looked up, "+
			"and the person could log in without the domain; add and block the name %q", s.named.Name, plain)
	}
	return caveats, nil
}

// users returns the users to change, the person's own user first. For a block, it links them to the person, so that
// the block holds at every type and endpoint.
func (s search) users(tx store.Tx) (users []store.User, err error) {
	named, err := tx.Users(store.ByGUID, s.named.GUID, "")
	if err != nil {
		return nil, err
	}
	for i, arrival := range s.arrivals {
		if s.isPlaceholder() && i > 0 {
			if s.keepsOut && !arrival.IsSamePersonAs(s.arrivals[0]) {
				return nil, identity.ErrIdentificationNotValid.Because("%q is one person at the type %s and another at %s; "+
					"name the type with --type", s.reference, s.arrivals[0].Type(), arrival.Type())
			}
			continue
		}
		user, err := s.userOf(tx, arrival, named)
		if err != nil {
			return nil, err
		}
		if user.GUID != "" {
			users = identity.WithUsers([]store.User{user}, users...) // The user as stored last replaces an older copy.
		}
	}
	if users = identity.WithUsers(users, named...); len(users) == 0 {
		return nil, s.noSuchUser()
	}
	return users, nil
}

// userOf returns the user to change for one login, or one without a GUID. named has the named user, if there is one.
func (s search) userOf(tx store.Tx, arrival match.Arrival, named []store.User) (store.User, error) {
	user, err := arrival.User(tx)
	if s.isPlaceholder() {
		if err != nil || !s.keepsOut {
			return user, err
		}
		if user.GUID == "" && len(named) > 0 {
			if named[0].Type != arrival.Type() {
				return user, nil // This type would not give the person that user.
			}
			user = named[0]
		}
		return arrival.LinkTo(tx, user)
	}
	_, isLinked := s.named.Link(arrival.Type())
	switch {
	case err != nil || !s.keepsOut:
		return store.User{}, identity.UnlessRefusal(err) // A login that is refused needs no block.
	case user.GUID == s.named.GUID:
		return arrival.LinkTo(tx, user)
	case s.reference != s.named.GUID && (isLinked || user.GUID != ""):
		return user, identity.ErrIdentificationNotValid.Because("nothing was changed, because %q is now another person "+
			"at the type %s than the stored user %s. For that user, give the GUID. For the other person, first rename "+
			"that user with gambridge user set", s.reference, arrival.Type(), s.named.GUID)
	}
	return store.User{}, nil
}
