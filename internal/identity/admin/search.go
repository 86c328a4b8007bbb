package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// search is what the repository and the backends know about a reference.
type search struct {
	// reference and authenticationType are what the administrator has typed.
	reference, authenticationType string
	keepsOut                      bool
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
	s.reference, s.authenticationType = reference, authenticationType
	if s.named, err = a.FindPerson(ctx, reference, authenticationType); err != nil &&
		!errors.Is(err, identity.ErrUserUnknown) {
		return s, err
	}
	for _, t := range a.Types {
		var typed []string
		if reference != s.named.GUID && cmp.Or(authenticationType, t.Name) == t.Name {
			typed = []string{reference}
		}
		if _, isLinked := s.named.Link(t.Name); s.named.GUID != "" && !isLinked && a.MayBecome(t, s.named) {
			typed = append(typed, s.named.Name, s.named.Email)
		}
		if t.Chain != nil && a.LookUp != nil && typed != nil {
			s.ask(ctx, a, t, slices.Compact(typed))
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
		if _, isLinked := s.named.Link(t.Name); err == nil {
			s.arrivals = append(s.arrivals, arrival)
		} else if !isLinked {
			s.unanswered = errors.Join(s.unanswered, fmt.Errorf("the type %s cannot look %q up: %w", t.Name, name, err))
		}
		return
	}
	s.isUnknown = s.isUnknown || t.Name == s.named.Type
}

// checkReach fails if a block would hold nobody for certain. Its caveat says where else the block may not hold.
func (s search) checkReach(domains []string) (caveat string, err error) {
	wasFound := slices.ContainsFunc(s.arrivals, func(a match.Arrival) bool {
		return s.named.GUID == "" || a.Type().Name == s.named.Type
	})
	switch {
	case len(s.named.Links) > 0 || s.named.Type == identity.Local || wasFound:
		if s.unanswered != nil {
			caveat = s.unanswered.Error()
		}
		return caveat, nil
	case s.unanswered != nil && !errors.Is(s.unanswered, contract.ErrCannotRecheck):
		return "", fmt.Errorf("nothing was changed, because %w", s.unanswered)
	case s.named.GUID == "" && s.unanswered != nil:
		return "", fmt.Errorf("%w, and %w; add the user first, with gambridge user add NAME --type TYPE",
			s.noSuchUser(), s.unanswered)
	case s.named.GUID == "":
		return "", s.noSuchUser()
	case s.isUnknown:
		return "", identity.ErrUserUnknown.Because("nothing was changed, because the backends of %s have nobody "+
			"called %q; use the name that the person logs in with", s.named.Type, s.named.Name)
	}
	if plain := withoutDomain(s.named.Name, domains); plain != s.named.Name {
		return "", identity.ErrIdentificationNotValid.Because("nothing was changed, because %q cannot be looked up, "+
			"and the person could log in without the domain; add and block the name %q", s.named.Name, plain)
	}
	return fmt.Sprintf("the type %s cannot look %q up", s.named.Type, s.named.Name), nil
}

// users returns the users to change, the person's own user first. For a block, it links them to the person, so that
// the block holds at every type and endpoint. It then fails if the name is also somebody else's.
func (s search) users(tx store.Tx) (users []store.User, err error) {
	if users, err = tx.Users(store.ByGUID, s.named.GUID, ""); err != nil {
		return nil, err
	}
	var others []match.Arrival
	for _, arrival := range s.arrivals {
		user, err := arrival.User(tx)
		t := arrival.Type()
		// A GUID means one stored user, and never the user whom an impersonating type has linked under the same name.
		isAnothers := s.reference == s.named.GUID && arrival.IsLinkedTo(user)
		isMeant := len(users) == 0 ||
			s.isPlaceholder() && (t.Name == s.named.Type || t.Target == s.named.Type && !t.MatchIDOnly && !isAnothers)
		if err != nil && (isMeant && s.keepsOut || identity.UnlessRefusal(err) != nil) {
			return nil, err
		}
		if err != nil {
			continue // That login is refused anyway.
		}
		if !isMeant && (user.GUID == "" || user.GUID != s.named.GUID) {
			others = append(others, arrival)
			continue
		}
		if user.GUID == "" && t.Name == s.named.Type {
			user = users[len(users)-1] // The placeholder becomes the person's user.
		}
		if s.keepsOut {
			if user, err = arrival.LinkTo(tx, user); err != nil {
				return nil, err
			}
		}
		if user.GUID != "" {
			users = identity.WithUsers([]store.User{user}, users...) // The newer copy of a user replaces the older.
		}
	}
	if len(users) == 0 {
		return nil, s.noSuchUser()
	}
	return users, s.refuseNamesakes(tx, users, others)
}

// refuseNamesakes fails if, after a block, someone could still log in under the name that the administrator has typed.
func (s search) refuseNamesakes(tx store.Tx, users []store.User, others []match.Arrival) error {
	if !s.keepsOut || s.reference == s.named.GUID {
		return nil
	}
	person, err := identity.UsersOfPerson(tx, users)
	for _, other := range others {
		through := other.Type().Name
		isAsked := cmp.Or(s.authenticationType, through) == through
		if err == nil && isAsked && !slices.ContainsFunc(person, other.IsLinkedTo) {
			advice := "name the type with --type"
			if other.Type().Target == users[0].Type {
				advice = "give that user's GUID, " + users[0].GUID + ", or first rename that user with gambridge user set"
			}
			return identity.ErrIdentificationNotValid.Because("nothing was changed, because %q is another person at the "+
				"type %s than the %s user %s; %s", s.reference, through, users[0].Type, users[0].Name, advice)
		}
	}
	return err
}
