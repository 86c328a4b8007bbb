package gamclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// SecondFactor says whether a password needs a time-based code (TOTP) beside it.
type SecondFactor string

// The zero SecondFactor means SecondFactorOff, and in a type, the repository's.
const (
	SecondFactorOff      SecondFactor = "off"
	SecondFactorOptional SecondFactor = "optional"
	SecondFactorRequired SecondFactor = "required"
)

const minSecretLength = 32

func (f SecondFactor) isOn() bool { return f == SecondFactorOptional || f == SecondFactorRequired }

func (c Config) usesSecondFactor() bool {
	return c.SecondFactor.isOn() || len(c.SecondFactorRoles) > 0 ||
		slices.ContainsFunc(c.AuthenticationTypes, func(t AuthenticationType) bool { return t.SecondFactor.isOn() })
}

func (c Config) validateSecondFactor() error {
	isKnown := func(f SecondFactor) bool { return f == "" || f == SecondFactorOff || f.isOn() }
	var problems []error
	if !isKnown(c.SecondFactor) {
		problems = append(problems, errors.New("second_factor: it is off, optional or required"))
	}
	if c.usesSecondFactor() && len(c.Secret) < minSecretLength {
		problems = append(problems, errors.New("second_factor: it needs the section idp, with its secret"))
	}
	for _, name := range c.SecondFactorRoles {
		if _, known := c.role(name); !known {
			problems = append(problems, fmt.Errorf("second_factor_roles: %q is not the name of a role", name))
		}
	}
	for _, t := range c.AuthenticationTypes {
		if !isKnown(t.SecondFactor) || t.SecondFactor.isOn() && !t.TakesPassword() {
			problems = append(problems, fmt.Errorf("authentication_types: %s: second_factor is off, optional or required, "+
				"and only for a type that takes a password", t.Name))
		}
	}
	return errors.Join(problems...)
}

// needsSecondFactor asks an enrolled user through every type that takes a password, or the weakest would decide.
func (r *Repository) needsSecondFactor(authenticationType string, user store.User) bool {
	t, _ := r.config.authenticationType(authenticationType)
	if r.config.Secret == "" || !t.TakesPassword() || user.DeviceHash != "" {
		return false
	}
	hasNamedRole := slices.ContainsFunc(r.config.SecondFactorRoles, func(name string) bool {
		role, _ := r.config.role(name)
		return slices.Contains(r.userOf(user).Roles, role)
	})
	return !user.SecondFactor.Since.IsZero() || hasNamedRole ||
		cmp.Or(t.SecondFactor, r.config.SecondFactor) == SecondFactorRequired
}

// MayEnrol reports whether a session's user may choose to set up a second factor.
func (r *Repository) MayEnrol(session Session) bool {
	t, _ := r.config.authenticationType(session.AuthenticationType)
	isOffered := t.TakesPassword() && cmp.Or(t.SecondFactor, r.config.SecondFactor).isOn()
	return isOffered && session.User.Enrolled.IsZero() && !session.User.Anonymous
}

// ResetSecondFactor forgets a user's second factor and their wrong codes, and ends their sessions.
func (r *Repository) ResetSecondFactor(ctx context.Context, guid string) (User, error) {
	return r.changeAndShow(ctx, guid, func(tx store.Tx) error {
		before, err := existingUser(tx, guid)
		if err != nil {
			return err
		}
		after := before
		after.SecondFactor = store.SecondFactor{}
		if _, err := tx.EndSessions(guid); err != nil {
			return err
		}
		if err := tx.ClearGuesses(codeAccount(guid)); err != nil {
			return err
		}
		return tx.UpdateUser(before, after)
	})
}
