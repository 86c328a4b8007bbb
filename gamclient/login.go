package gamclient

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

const loginTimeout = 45 * time.Second

// Credentials are what a person typed.
type Credentials struct {
	// AuthenticationType is the repository's default when empty.
	AuthenticationType string
	Name               string
	Password           string
	// Parameters go to the authentication service. If it can be asked again, they are stored for that.
	Parameters []contract.Parameter
	SessionOptions
}

// LogValue keeps the password out of structured logs.
func (c Credentials) LogValue() slog.Value { return slog.StringValue(c.Name) }

// Login checks a name and a password, stores the user, and starts a session.
func (r *Repository) Login(ctx context.Context, credentials Credentials) (Session, error) {
	name := strings.TrimSpace(credentials.Name)
	return r.logged(ctx, cmp.Or(credentials.AuthenticationType, r.config.DefaultAuthenticationType),
		name, credentials.SessionOptions,
		func(ctx context.Context, t AuthenticationType) (Session, error) {
			login := contract.Login{Name: name, Password: credentials.Password, Parameters: credentials.Parameters}
			if !t.TakesPassword() {
				return Session{}, ErrAuthenticationTypeNotFound.Because("the type %s does not take a password", t.Name)
			}
			if refusal, refused := login.Screen(); refused {
				return Session{}, errorOf(refusal)
			}
			if r.config.Identification == ByEmail && !identity.IsEmail(name) {
				return Session{}, ErrUserUnknown.Because("users are identified by email, and this is none")
			}
			if t.Name == Local {
				return r.loginLocal(ctx, login, credentials.SessionOptions)
			}
			return r.loginExternal(ctx, t, login, credentials.SessionOptions)
		})
}

// LoginVerified stores the user and starts a session for an identity that a remote
// provider has verified. It checks no secret: that is the caller's part.
func (r *Repository) LoginVerified(
	ctx context.Context, authenticationType string, person Identity, options SessionOptions,
) (Session, error) {
	name := cmp.Or(person.Name, person.Email, person.ExternalID)
	return r.logged(ctx, authenticationType, name, options,
		func(ctx context.Context, t AuthenticationType) (Session, error) {
			if t.Name == Local || t.isExternal() {
				return Session{}, ErrAuthenticationTypeNotFound.Because("the type %s has no remote provider", t.Name)
			}
			arrival, err := match.Arrive(&r.inside.Rules, r.typeOf(t), match.Person(person), contract.Login{})
			if err != nil {
				return Session{}, err
			}
			return r.enter(ctx, arrival, options)
		})
}

// logged is the frame of every login: the deadline, the common checks, and the one log line.
func (r *Repository) logged(
	ctx context.Context, typeName, name string, options SessionOptions,
	login func(context.Context, AuthenticationType) (Session, error),
) (Session, error) {
	start := time.Now()
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	ctx, _ = audit.Watch(ctx)
	var session Session
	t, known := r.config.authenticationType(typeName)
	err := options.Validate()
	if !known {
		err = ErrAuthenticationTypeNotFound.Because("there is no authentication type %.60q", typeName)
	}
	if err == nil {
		session, err = login(ctx, t)
	}
	err = coded(err, ErrStorage)
	took := time.Since(start)
	r.logLogin(ctx, t.Name, name, took, session, err)
	if r.config.OnLogin != nil {
		r.config.OnLogin(t.Name, took, err)
	}
	return session, err
}

func (r *Repository) logLogin(
	ctx context.Context, typeName, typed string, took time.Duration, session Session, err error,
) {
	account := audit.AccountIn(ctx)
	attrs := []slog.Attr{
		slog.String("authentication_type", typeName), slog.String("login", audit.ShortName(typed)),
		slog.Float64("ms", float64(took.Microseconds())/1000),
	}
	level, outcome := slog.LevelInfo, []slog.Attr{
		slog.String("outcome", "ok"), slog.String("guid", session.User.GUID), slog.Int("roles", len(session.User.Roles)),
	}
	known := [][2]string{{"account", account.Name}, {"external_id", account.ID}}
	if failure, failed := errors.AsType[*Error](err); failed {
		outcome = []slog.Attr{
			slog.String("outcome", "refused"), slog.Int("code", int(failure.Code)), slog.Any("cause", failure.Cause),
		}
		known = append(known, [2]string{"guid", account.GUID})
		if !slices.Contains([]Code{ErrWrongCredentials, ErrUserUnknown, ErrSecondFactorNeeded, ErrMustEnrol}, failure.Code) {
			level = slog.LevelWarn
		}
	}
	attrs = append(attrs, outcome...)
	for _, each := range known {
		if each[1] != "" {
			attrs = append(attrs, slog.String(each[0], audit.ShortName(each[1])))
		}
	}
	r.config.Logger.LogAttrs(ctx, level, "repository login", attrs...)
}

// loginExternal asks the source who this is, under the count of guesses, and lets that person enter.
func (r *Repository) loginExternal(
	ctx context.Context, t AuthenticationType, login contract.Login, options SessionOptions,
) (Session, error) {
	attempt, identify := r.lockingAttempt(t, login), r.askService
	if lockout.IsCounting(t.Authenticator) {
		identify = r.askBackends
	}
	arrival, err := identify(ctx, t, attempt)
	if err != nil {
		return Session{}, coded(err, ErrServiceNotResponding)
	}
	return r.enter(ctx, arrival, options)
}

// enter finds or makes the user of a person whom a source has vouched for, and starts their session.
func (r *Repository) enter(ctx context.Context, arrival match.Arrival, options SessionOptions) (Session, error) {
	row := store.Session{Type: arrival.Type().Name, ApplicationData: arrival.ApplicationData}
	row.SecondFactorElsewhere = arrival.SecondFactor
	row.RemoteSubject = grant.RemoteName(row.Type, arrival.SignOutSubject)
	row.RemoteSession = grant.RemoteName(row.Type, arrival.SignOutSession)
	return r.startSession(ctx, row, options,
		func(tx store.Tx) (store.User, error) { return arrival.Enter(tx, options.DeviceID) })
}

func (r *Repository) typeOf(t AuthenticationType) identity.Type {
	through, _ := r.inside.Type(t.Name)
	return through
}

// askBackends lets the backends count the guess, against their own id.
func (r *Repository) askBackends(
	ctx context.Context, t AuthenticationType, attempt *lockout.Attempt,
) (match.Arrival, error) {
	result, err := attempt.Ask(ctx, t.Authenticator)
	if err == nil {
		result, err = attempt.CountUnknown(ctx, result)
	}
	if err != nil {
		return match.Arrival{}, err
	}
	return r.arriveWith(ctx, t, attempt.Login, result)
}

func (r *Repository) askService(
	ctx context.Context, t AuthenticationType, attempt *lockout.Attempt,
) (arrival match.Arrival, err error) {
	login := attempt.Login
	err = guarded(ctx, attempt, func() error {
		if t.PasswordProvider != nil {
			person, err := t.PasswordProvider.IdentifyPassword(ctx, login)
			if err == nil {
				arrival, err = match.Arrive(&r.inside.Rules, r.typeOf(t), match.Person(person), login)
			}
			return err
		}
		result, err := t.Authenticator.Authenticate(ctx, login)
		if err == nil {
			arrival, err = r.arriveWith(ctx, t, login, result)
		}
		return err
	})
	return arrival, err
}

func (r *Repository) arriveWith(
	ctx context.Context, t AuthenticationType, login contract.Login, result contract.Result,
) (match.Arrival, error) {
	if result.Status != contract.StatusOK {
		return match.Arrival{}, errorOf(result)
	}
	if len(result.Notes) > 0 {
		r.config.Logger.WarnContext(ctx, "backend notes", "backend", result.Backend, "login", login, "notes", result.Notes)
	}
	return match.ArriveWith(&r.inside.Rules, r.typeOf(t), result, login)
}

// typedAs returns the users of a type whom this text could mean.
func (r *Repository) typedAs(ctx context.Context, typed, usersType string) ([]store.User, error) {
	var indexes []store.UserIndex
	if r.inside.FindsByName {
		indexes = append(indexes, store.ByName)
	}
	if r.inside.FindsByEmail && names.HasAtSign(typed) {
		indexes = append(indexes, store.ByEmail)
	}
	users, err := r.inside.UsersBySpelling(ctx, typed, usersType, indexes...)
	return users, coded(err, ErrStorage)
}

var statusCodes = map[contract.Status]Code{
	contract.StatusUnknownUser:     ErrUserUnknown,
	contract.StatusWrongPassword:   ErrWrongCredentials,
	contract.StatusInactive:        ErrUserInactive,
	contract.StatusUnavailable:     ErrServiceNotResponding,
	contract.StatusLocked:          ErrUserBlocked,
	contract.StatusPasswordExpired: ErrPasswordExpired,
	contract.StatusThrottled:       ErrUserBlocked,
}

func errorOf(refusal contract.Result) error {
	err := cmp.Or(statusCodes[refusal.Status], ErrServiceFailed).Because("status %d: %s",
		refusal.Status, cmp.Or(refusal.Cause, refusal.Status.String()))
	err.Cause = source.RefusedBy{Backend: refusal.Backend, Cause: err.Cause}
	if refusal.Status > contract.StatusInactive {
		err.ServiceMessage = refusal.Message
	}
	return err
}
