package gamclient

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"log/slog"
	"time"
	"unicode/utf8"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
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

func digest(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// startSession is the one way to a session. If a second factor is due, it stores the login as pending and refuses, so
// its caller must commit even then.
func (r *Repository) startSession(
	tx store.Tx, user store.User, authenticationType, applicationData string, options SessionOptions,
) (Session, error) {
	row := store.Session{
		Type: authenticationType, ApplicationData: applicationData,
		InitialProperties: propertyRows(options.InitialProperties), SignOutHint: options.SignOutHint,
		Authenticated: options.Authenticated, Address: audit.Remote(tx.Context()),
	}
	if r.store.IsRehearsal {
		row.SecondFactor = r.needsSecondFactor(authenticationType, user)
		return r.sessionOf(row, user), nil
	}
	if r.needsSecondFactor(authenticationType, user) {
		return Session{}, r.awaitSecondStep(tx, user, store.Pending{Session: row}, options.SecondStep)
	}
	return r.insertSession(tx, user, row)
}

// insertSession takes the user as this transaction has locked and stored them.
func (r *Repository) insertSession(tx store.Tx, user store.User, row store.Session) (Session, error) {
	token, now := rand.Text()+rand.Text(), r.config.Now()
	row.TokenHash, row.UserGUID = digest(token), user.GUID
	row.Started, row.Expires = now.UnixMilli(), now.Add(r.config.SessionLifetime).UnixMilli()
	after := user
	after.LastLogin = now.UTC().Truncate(time.Second)
	if err := tx.UpdateUser(user, after); err != nil {
		return Session{}, err
	}
	session := r.sessionOf(row, after)
	session.Token = token
	return session, tx.InsertSession(row)
}

// sessionIf withholds a session whose transaction did not commit.
func sessionIf(session Session, err error) (Session, error) {
	if err != nil {
		return Session{}, err
	}
	return session, nil
}

func (r *Repository) sessionOf(row store.Session, user store.User) Session {
	return Session{
		ID: row.TokenHash, User: r.userOf(user), AuthenticationType: row.Type, Expires: time.UnixMilli(row.Expires),
		ApplicationData:   row.ApplicationData,
		InitialProperties: propertiesOf(row.InitialProperties), SignOutHint: row.SignOutHint,
		SecondFactor: row.SecondFactor, authenticated: row.Authenticated,
		// Format 1 lacks it.
		started: time.UnixMilli(cmp.Or(row.Started, row.Expires-r.config.SessionLifetime.Milliseconds())),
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

// isOver also covers a type that was taken out of the configuration, which is how a provider is distrusted.
func (r *Repository) isOver(row store.Session, user store.User) bool {
	_, configured := r.config.authenticationType(row.Type)
	lacksSecondFactor := !row.SecondFactor && r.needsSecondFactor(row.Type, user)
	return row.Ended || !configured || lacksSecondFactor || keptOut(user) != nil
}

// sessionInForce returns a session whose grants still work, even if it has expired.
func (r *Repository) sessionInForce(tx store.Tx, id string) (store.Session, store.User, error) {
	row, user, err := tx.Session(id)
	if errors.Is(err, store.ErrNotFound) || err == nil && r.isOver(row, user) {
		err = ErrSessionNotFound.Because("the session does not exist or was ended")
	}
	return row, user, err
}

func (r *Repository) liveSession(tx store.Tx, token string) (store.Session, store.User, error) {
	row, user, err := r.sessionInForce(tx, digest(token))
	if err == nil && r.config.Now().UnixMilli() >= row.Expires {
		err = ErrSessionExpired.Because("the session has expired")
	}
	return row, user, err
}

// Session returns the live session of a token, with its user as stored now. It may ask the user's source again, and
// can then fail as [Repository.Confirm] does.
func (r *Repository) Session(ctx context.Context, token string) (session Session, err error) {
	if err := r.read(ctx, func(tx store.Tx) error {
		row, user, err := r.liveSession(tx, token)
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
		row, _, err := r.liveSession(tx, token)
		if err != nil {
			return err
		}
		row.ApplicationData = data
		return tx.UpdateSessionDetails(row)
	})
}

// Logout ends a session and every token that applications got from it. An unknown token is no error.
func (r *Repository) Logout(ctx context.Context, token string) error {
	return r.write(ctx, func(tx store.Tx) error { return tx.EndSession(digest(token)) })
}
