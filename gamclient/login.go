package gamclient

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"regexp"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient/internal/store"
)

const loginTimeout = 45 * time.Second

// Credentials are what a person typed.
type Credentials struct {
	// AuthenticationType is the repository's default when empty.
	AuthenticationType string
	Name               string
	Password           string
	// Parameters go to the authentication service.
	Parameters []contract.Parameter
	SessionOptions
}

// LogValue keeps the password out of structured logs.
func (c Credentials) LogValue() slog.Value { return slog.StringValue(c.Name) }

// Login checks a name and a password, stores the user, and starts a session.
func (r *Repository) Login(ctx context.Context, credentials Credentials) (Session, error) {
	name := strings.TrimSpace(credentials.Name)
	return r.logged(ctx, cmp.Or(credentials.AuthenticationType, r.config.DefaultAuthenticationType), name, credentials.SessionOptions,
		func(ctx context.Context, t AuthenticationType) (Session, error) {
			login := contract.Login{Name: name, Password: credentials.Password, Parameters: credentials.Parameters}
			if !t.TakesPassword() {
				return Session{}, ErrAuthenticationTypeNotFound.Because("the type %s does not take a password", t.Name)
			}
			if refusal, refused := login.Screen(); refused {
				return Session{}, errorOf(refusal)
			}
			if r.config.Identification == ByEmail && !isEmail(name) {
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
func (r *Repository) LoginVerified(ctx context.Context, authenticationType string, identity Identity, options SessionOptions) (Session, error) {
	name := cmp.Or(identity.Name, identity.Email, identity.ExternalID)
	return r.logged(ctx, authenticationType, name, options, func(ctx context.Context, t AuthenticationType) (Session, error) {
		if t.Name == Local || t.isExternal() {
			return Session{}, ErrAuthenticationTypeNotFound.Because("the type %s has no remote provider", t.Name)
		}
		return r.enter(ctx, t, identity, options)
	})
}

// logged is the frame of every login: the deadline, the common checks, and the one log line.
func (r *Repository) logged(ctx context.Context, typeName, name string, options SessionOptions, login func(context.Context, AuthenticationType) (Session, error)) (Session, error) {
	start := time.Now()
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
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
	level, outcome := slog.LevelInfo, []slog.Attr{slog.String("outcome", "ok"), slog.String("guid", session.User.GUID), slog.Int("roles", len(session.User.Roles))}
	if failure, failed := errors.AsType[*Error](err); failed {
		outcome = []slog.Attr{slog.String("outcome", "refused"), slog.Int("code", int(failure.Code)), slog.Any("cause", failure.Cause)}
		if failure.Code != ErrWrongCredentials && failure.Code != ErrUserUnknown {
			level = slog.LevelWarn
		}
	}
	took := time.Since(start)
	r.config.Logger.LogAttrs(ctx, level, "repository login", append([]slog.Attr{
		slog.String("authentication_type", t.Name), slog.String("login", strings.ToValidUTF8(name[:min(len(name), contract.MaxNameLength)], "")),
		slog.Float64("ms", float64(took.Microseconds())/1000),
	}, outcome...)...)
	if r.config.OnLogin != nil {
		r.config.OnLogin(t.Name, took, err)
	}
	return session, err
}

var emailPattern = regexp.MustCompile(`^[^@\s\\]+@[^@\s]+\.[^@\s]+$`)

func isEmail(text string) bool { return emailPattern.MatchString(text) }

// typedAs returns the users of a type whom this text could mean, and the account to count its failures against.
func (r *Repository) typedAs(ctx context.Context, typed, usersType, loginType string) (users []store.User, account store.Account, err error) {
	err = r.read(ctx, func(tx store.Tx) error {
		if r.config.Identification != ByEmail {
			if users, err = tx.Users(store.ByName, typed, usersType); err != nil {
				return err
			}
		}
		if r.config.Identification == ByName || !strings.Contains(typed, "@") {
			return nil
		}
		byEmail, err := tx.Users(store.ByEmail, typed, usersType)
		if len(byEmail) > 0 && (len(users) == 0 || users[0].GUID != byEmail[0].GUID) {
			users = append(users, byEmail...)
		}
		return err
	})
	// Unknown names are counted too, so that a lock does not tell who exists. They are hashed since some are mistyped passwords.
	account = store.Account{ID: digest(store.Key(typed)), Type: loginType}
	if len(users) > 0 {
		account.ID = users[0].GUID
	}
	return users, account, err
}

func (r *Repository) loginLocal(ctx context.Context, login contract.Login, options SessionOptions) (session Session, err error) {
	users, account, err := r.typedAs(ctx, login.Name, Local, Local)
	if err != nil {
		return Session{}, err
	}
	if len(users) > 1 {
		return Session{}, ErrIdentificationNotValid.Because("it is the name of %s and the email of %s; change one", users[0].GUID, users[1].GUID)
	}
	var checked store.User
	if len(users) == 1 {
		checked = users[0]
	}
	if err := r.guarded(ctx, account, func() error {
		switch matches, err := passwordMatches(ctx, login.Password, checked.PasswordHash); {
		case err != nil || matches:
			return err
		case checked.GUID == "":
			return ErrUserUnknown.Because("there is no such local user")
		case checked.PasswordHash == "":
			return ErrWrongCredentials.Because("the user has no local password")
		}
		return ErrWrongCredentials.Because("wrong password")
	}); err != nil {
		return Session{}, err
	}
	err = r.write(ctx, func(tx store.Tx) error {
		row, err := tx.User(checked.GUID)
		if errors.Is(err, store.ErrNotFound) || err == nil && row.PasswordHash != checked.PasswordHash {
			return ErrWrongCredentials.Because("the user was deleted or the password changed during the login")
		}
		if err := cmp.Or(err, keptOut(row)); err != nil {
			return err
		}
		session, err = r.startSession(tx, row, Local, "", options)
		return err
	})
	return sessionIf(session, err)
}

func (r *Repository) loginExternal(ctx context.Context, t AuthenticationType, login contract.Login, options SessionOptions) (Session, error) {
	_, account, err := r.typedAs(ctx, login.Name, t.target(), t.Name)
	if err != nil {
		return Session{}, err
	}
	var identity Identity
	if err := r.guarded(ctx, account, func() (err error) {
		if t.PasswordProvider != nil {
			identity, err = t.PasswordProvider.IdentifyPassword(ctx, login)
		} else {
			identity, err = r.authenticate(ctx, t.Authenticator, login)
		}
		return coded(err, ErrServiceNotResponding)
	}); err != nil {
		return Session{}, err
	}
	return r.enter(ctx, t, identity, options)
}

// authenticate applies GAM's rule that what the person typed wins over what the service returned.
func (r *Repository) authenticate(ctx context.Context, service contract.Authenticator, login contract.Login) (Identity, error) {
	result, err := service.Authenticate(ctx, login)
	if err != nil {
		return Identity{}, err
	}
	if result.Status != contract.StatusOK {
		return Identity{}, errorOf(result)
	}
	if len(result.Notes) > 0 {
		r.config.Logger.WarnContext(ctx, "backend notes", "backend", result.Backend, "login", login, "notes", result.Notes)
	}
	user := result.User
	identity := Identity{
		ExternalID: user.Code, Name: login.Name, Email: user.Email, FirstName: user.FirstName, LastName: user.LastName,
		Properties: user.Properties, Attributes: user.Attributes, Roles: user.Roles, ApplicationData: result.ApplicationData,
	}
	identity.sentName, identity.sentEmail = strings.TrimSpace(user.Property(contract.PropertyName)), strings.TrimSpace(user.Email)
	if _, account, _ := strings.Cut(login.Name, `\`); account != "" && strings.EqualFold(account, identity.sentName) {
		identity.Name = account // The domain of CORP\ana is no part of her name.
	}
	if r.config.Identification != ByName && isEmail(login.Name) {
		identity.Email, identity.Name = login.Name, cmp.Or(identity.sentName, login.Name)
	}
	return identity, nil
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
	err := cmp.Or(statusCodes[refusal.Status], ErrServiceFailed).Because("status %d: %s", refusal.Status, cmp.Or(refusal.Cause, refusal.Status.String()))
	if refusal.Status > contract.StatusInactive {
		err.ServiceMessage = refusal.Message
	}
	return err
}
