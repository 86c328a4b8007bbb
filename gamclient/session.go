package gamclient

import (
	"context"
	"log/slog"
	"time"
	"unicode/utf8"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const maxInitialProperties = 100

// Session is one login.
type Session struct {
	// Token is the session's secret. Only a login returns it: the repository keeps its hash, which is ID.
	Token string
	ID    string
	User  User
	// AuthenticationType is the type that was logged in with, which under impersonation is not the user's.
	AuthenticationType string
	ApplicationData    string
	InitialProperties  []InitialProperty
	Expires            time.Time
	// SecondFactor says that the person gave a code too.
	SecondFactor bool
	// SecondFactorAdded says that the code came after the session had started.
	SecondFactorAdded bool
	// SecondFactorElsewhere says that the remote provider has reported a second factor of its own.
	SecondFactorElsewhere bool
	// SignOutHint is that of [SessionOptions].
	SignOutHint string

	started, authenticated time.Time
}

// Authenticated is when the person logged in: here, or earlier at a remote provider that says so.
func (s Session) Authenticated() time.Time {
	if !s.authenticated.IsZero() && s.authenticated.Before(s.started) {
		return s.authenticated
	}
	return s.started
}

// LogValue keeps the token out of structured logs.
func (s Session) LogValue() slog.Value { return slog.StringValue(s.User.GUID) }

// InitialProperty is a value that an application sets at login. Its JSON form is GAM's.
type InitialProperty struct {
	ID    string `json:"Id"`
	Token string `json:"Token"`
	Value string `json:"Value"`
}

// SessionOptions is what any login may add.
type SessionOptions struct {
	InitialProperties []InitialProperty
	// DeviceID lets a new user keep the GUID that the device had as an anonymous user.
	DeviceID string
	// Authenticated is that of an [Identity].
	Authenticated time.Time
	// SecondStep is a handle of the caller's choice, by which a login that needs a second factor is continued.
	SecondStep string
	// SignOutHint is stored as it is, so seal that of an [Identity] first.
	SignOutHint string
}

// Validate refuses initial properties that are over GAM's sizes. Every login calls it.
func (o SessionOptions) Validate() error {
	if len(o.InitialProperties) > maxInitialProperties {
		return ErrInvalidInput.Because("there are more than %d initial properties", maxInitialProperties)
	}
	for _, p := range o.InitialProperties {
		length := utf8.RuneCountInString
		if length(p.ID) > contract.MaxIDLength || length(p.Token) > contract.MaxTokenLength ||
			length(p.Value) > contract.MaxValueLength {
			return ErrInvalidInput.Because("the initial property %.60q is over GAM's sizes: id %d, token %d, value %d",
				p.ID, contract.MaxIDLength, contract.MaxTokenLength, contract.MaxValueLength)
		}
	}
	return nil
}

// startSession is the one way to a session. In one transaction, admit returns the user who may enter. If a second
// factor is due, startSession stores the login as pending and refuses.
func (r *Repository) startSession(
	ctx context.Context, row store.Session, options SessionOptions, admit func(store.Tx) (store.User, error),
) (Session, error) {
	row.InitialProperties, row.SignOutHint = propertyRows(options.InitialProperties), options.SignOutHint
	row.Authenticated, row.Address = options.Authenticated, audit.Remote(ctx)
	var session grant.Session
	err := r.inside.Decide(ctx, func(tx store.Tx) error {
		user, err := admit(tx)
		switch needsCode := access.NeedsSecondFactor(r.inside, row.Type, user); {
		case err != nil:
		case r.inside.IsRehearsal:
			row.SecondFactor = needsCode
			session = grant.Session{Row: row, User: user}
		case needsCode:
			err = r.steps().Await(tx, user, store.Pending{Session: row}, options.SecondStep)
		default:
			session, err = grant.StartSession(r.inside, tx, user, row)
		}
		return err
	})
	return r.sessionOr(session, err)
}

// sessionOr withholds a session whose transaction did not commit.
func (r *Repository) sessionOr(started grant.Session, err error) (Session, error) {
	if err != nil {
		return Session{}, coded(err, ErrStorage)
	}
	session := r.sessionOf(started.Row, started.User)
	session.Token = started.Token
	return session, nil
}

func (r *Repository) sessionOf(row store.Session, user store.User) Session {
	return Session{
		ID: row.TokenHash, User: r.userOf(user), AuthenticationType: row.Type, Expires: time.UnixMilli(row.Expires),
		ApplicationData:   row.ApplicationData,
		InitialProperties: propertiesOf(row.InitialProperties), SignOutHint: row.SignOutHint,
		SecondFactor: row.SecondFactor, SecondFactorElsewhere: row.SecondFactorElsewhere, authenticated: row.Authenticated,
		SecondFactorAdded: row.SecondFactorAdded,
		started:           grant.Started(r.inside, row),
	}
}

func propertyRows(properties []InitialProperty) (rows []store.Property) {
	for _, property := range properties {
		rows = append(rows, store.Property(property))
	}
	return rows
}

func propertiesOf(rows []store.Property) (properties []InitialProperty) {
	for _, row := range rows {
		properties = append(properties, InitialProperty(row))
	}
	return properties
}

// Session returns the live session of a token, with its user as stored now. It may ask the user's source again, and
// can then fail as [Repository.Confirm] does.
func (r *Repository) Session(ctx context.Context, token string) (session Session, err error) {
	if err := r.read(ctx, func(tx store.Tx) error {
		row, user, err := access.LiveSession(r.inside, tx, token)
		session = r.sessionOf(row, user)
		return err
	}); err != nil {
		return Session{}, err
	}
	return r.Confirm(ctx, session)
}

// SetApplicationData replaces a session's ApplicationData, which holds up to 64 KiB of text.
func (r *Repository) SetApplicationData(ctx context.Context, token, data string) error {
	if len(data) > contract.MaxApplicationDataBytes || !utf8.ValidString(data) {
		return ErrInvalidInput.Because("ApplicationData must be UTF-8 text of at most %d bytes",
			contract.MaxApplicationDataBytes)
	}
	return r.write(ctx, func(tx store.Tx) error {
		row, _, err := access.LiveSession(r.inside, tx, token)
		if err != nil {
			return err
		}
		row.ApplicationData = data
		return tx.UpdateSessionDetails(row)
	})
}

// Logout ends a session and every token that applications got from it. An unknown token is no error.
func (r *Repository) Logout(ctx context.Context, token string) error {
	return r.write(ctx, func(tx store.Tx) error {
		_, err := r.inside.End(tx, identity.Ending{Reason: identity.SignedOut, Sessions: []string{identity.Digest(token)}})
		return err
	})
}
