package gamclient

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/factor"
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
		if _, known := c.rules().Roles.ByName(name); !known {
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

// MayEnrol reports whether a session's user may choose to set up a second factor.
func (r *Repository) MayEnrol(session Session) bool {
	t, _ := r.inside.Type(session.AuthenticationType)
	return t.OffersSecondFactor && session.User.Enrolled.IsZero() && !session.User.Anonymous
}

func (r *Repository) steps() factor.Steps { return factor.Steps{Repository: r.inside} }

// BeginEnrolment lets a person who is signed in set up a second factor, under a handle of the caller's choice.
func (r *Repository) BeginEnrolment(ctx context.Context, session Session, handle string) error {
	return coded(r.steps().BeginEnrolment(ctx, session.ID, handle), ErrStorage)
}

// Enrolment returns what to show after [ErrMustEnrol] or BeginEnrolment: the secret, and its otpauth:// address.
// issuer is the name that the person's app will show.
func (r *Repository) Enrolment(ctx context.Context, handle, issuer string) (secret, address string, err error) {
	secret, address, err = r.steps().Enrolment(ctx, handle, issuer)
	return secret, address, coded(err, ErrStorage)
}

// SecondStep finishes a login that got [ErrSecondFactorNeeded], with a code or a recovery code. handle is that
// login's [SessionOptions].SecondStep.
func (r *Repository) SecondStep(ctx context.Context, handle, code string) (Session, error) {
	session, _, err := r.finish(ctx, handle, code, false)
	return session, err
}

// Enrol takes the first code of the secret from Enrolment. The recovery codes cannot be read again. The user's other
// sessions end.
func (r *Repository) Enrol(
	ctx context.Context, handle, code string,
) (session Session, recoveryCodes []string, err error) {
	return r.finish(ctx, handle, code, true)
}

func (r *Repository) finish(ctx context.Context, handle, code string, enrols bool) (Session, []string, error) {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	pending, err := r.steps().Waiting(ctx, handle)
	if err == nil {
		// The password may be minutes old. A refusal by the source ends the waiting login, which Finish then reports.
		err = r.recheckUser(ctx, pending.Session.Type, pending.User)
	}
	if err != nil && !errors.Is(err, contract.ErrCannotRecheck) {
		return Session{}, nil, coded(err, ErrStorage)
	}
	done, err := r.steps().Finish(ctx, handle, code, enrols)
	session, err := r.sessionOr(done.Session, err)
	return session, done.RecoveryCodes, err
}
