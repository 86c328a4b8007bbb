package gamclient

import (
	"context"
	"errors"
	"time"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Grant is one application's use of a session, as package idp keeps it. It holds no token:
// the provider derives those from ID and Step with a secret that the database never sees.
//
// Deprecated: It serves only package idp. Use a provider, or [Repository.SignedIn] to see sessions.
type Grant struct {
	ID        string
	SessionID string
	// Step is 0 while the code is unspent, 1 for the first tokens, and one more for each renewal.
	Step int
	// Revoked is also set when the session was ended or its user is kept out.
	Revoked bool
	// Browser joins the grants of one browser across its sessions. It is empty for a password grant.
	Browser       string
	ClientID      string
	Scopes        []string
	RedirectURI   string
	CodeChallenge string
	Created       time.Time
	// Expires is that of the code or of the access token.
	Expires        time.Time
	RefreshExpires time.Time
	// SignOutNext is the grant that a chain of sign-outs visits after this one, and SignOutURL where it ends.
	SignOutNext  string
	SignOutURL   string
	SignOutPlace int
	SignedOut    time.Time

	// InitialProperties are those of this application's own sign-in, which other applications of the session do not see.
	InitialProperties []InitialProperty
	// Abandoned says that the application's own session has ended, so a sign-out has nothing to visit there.
	Abandoned bool
	// Nonce is that of an OpenID Connect request.
	Nonce string
	// Renewed is when Step was last raised.
	Renewed time.Time
	// WithSecondFactor says that the session had a code when the grant was made. Only then does an added code count.
	WithSecondFactor bool
}

func (g Grant) row() store.Grant {
	return store.Grant{
		ID: g.ID, SessionID: g.SessionID, Step: g.Step, Revoked: g.Revoked, Browser: g.Browser,
		ClientID: g.ClientID, Scopes: g.Scopes, RedirectURI: g.RedirectURI, CodeChallenge: g.CodeChallenge,
		Created: g.Created, Expires: g.Expires, RefreshExpires: g.RefreshExpires,
		SignOutNext: g.SignOutNext, SignOutURL: g.SignOutURL, SignOutPlace: g.SignOutPlace, SignedOut: g.SignedOut,
		InitialProperties: propertyRows(g.InitialProperties), Abandoned: g.Abandoned, Nonce: g.Nonce,
		Renewed: g.Renewed, WithSecondFactor: g.WithSecondFactor,
	}
}

func grantOf(row store.Grant) Grant {
	return Grant{
		ID: row.ID, SessionID: row.SessionID, Step: row.Step, Revoked: row.Revoked, Browser: row.Browser,
		ClientID: row.ClientID, Scopes: row.Scopes, RedirectURI: row.RedirectURI, CodeChallenge: row.CodeChallenge,
		Created: row.Created, Expires: row.Expires, RefreshExpires: row.RefreshExpires,
		SignOutNext: row.SignOutNext, SignOutURL: row.SignOutURL, SignOutPlace: row.SignOutPlace, SignedOut: row.SignedOut,
		InitialProperties: propertiesOf(row.InitialProperties), Abandoned: row.Abandoned, Nonce: row.Nonce,
		Renewed: row.Renewed, WithSecondFactor: row.WithSecondFactor,
	}
}

// AddGrant stores a new grant. A session keeps its 100 newest unspent codes.
//
// Deprecated: It serves only package idp.
func (r *Repository) AddGrant(ctx context.Context, grant Grant) error {
	return r.write(ctx, func(tx store.Tx) error { return tx.InsertGrant(grant.row()) })
}

// Grant returns a grant with its session, or [ErrTokenNotFound].
//
// Deprecated: It serves only package idp.
func (r *Repository) Grant(ctx context.Context, id string) (grant Grant, session Session, err error) {
	err = r.read(ctx, func(tx store.Tx) error {
		row, err := tx.Grant(id)
		if err != nil {
			return err
		}
		sessionRow, user, err := tx.Session(row.SessionID)
		row.Revoked = row.Revoked || access.IsOver(r.inside, sessionRow, user)
		grant, session = grantOf(row), r.sessionOf(sessionRow, user)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		return Grant{}, Session{}, ErrTokenNotFound.Because("the grant has been swept, or its user deleted")
	}
	return grant, session, err
}

// AdvanceGrant stores a grant whose Step was raised by one. Of several calls that race, on any instances, one reports
// true.
//
// Deprecated: It serves only package idp.
func (r *Repository) AdvanceGrant(ctx context.Context, grant Grant) (advanced bool, err error) {
	err = r.write(ctx, func(tx store.Tx) error {
		return changeGrant(tx, grant.ID, func(row *store.Grant) {
			if advanced = !row.Revoked && row.Step == grant.Step-1; advanced {
				*row = grant.row()
			}
		})
	})
	return advanced && err == nil, err
}

// RevokeGrants revokes grants, and stores the sign-out fields of those that have any.
//
// Deprecated: It serves only package idp.
func (r *Repository) RevokeGrants(ctx context.Context, grants ...Grant) error {
	return r.write(ctx, func(tx store.Tx) error {
		for _, grant := range grants {
			if err := r.inside.EndGrant(tx, grant.ID, identity.TokenReturned); err != nil {
				return err
			}
			if err := changeGrant(tx, grant.ID, func(row *store.Grant) {
				if !grant.SignedOut.IsZero() || grant.SignOutNext != "" || grant.SignOutURL != "" {
					row.SignOutNext, row.SignOutURL, row.SignOutPlace = grant.SignOutNext, grant.SignOutURL, grant.SignOutPlace
					row.SignedOut = grant.SignedOut
				}
			}); err != nil {
				return err
			}
		}
		return nil
	})
}

// AbandonGrant notes that the application's own session has ended. It revokes nothing.
//
// Deprecated: It serves only package idp.
func (r *Repository) AbandonGrant(ctx context.Context, id string) error {
	return r.write(ctx, func(tx store.Tx) error {
		return changeGrant(tx, id, func(row *store.Grant) { row.Abandoned = true })
	})
}

// changeGrant starts from the row as it is now, so that no other instance's change is undone. A swept one needs none.
func changeGrant(tx store.Tx, id string, change func(*store.Grant)) error {
	_, err := tx.ChangeGrant(id, func(row *store.Grant) error {
		change(row)
		return nil
	})
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	return err
}

// Memo is a text that all instances share, such as a step of a sign-in or a sealed key. Package idp keeps its own
// under names that start with "idp:", and package remote under "remote:".
type Memo struct {
	Value   string
	Expires time.Time
}

// Memos keeps them. [Repository] is one.
type Memos interface {
	Memo(ctx context.Context, name string) (Memo, error)
	ChangeMemo(ctx context.Context, name string, change func(Memo) (Memo, error)) error
}

// Memo returns the zero Memo if there is none, or it has expired.
//
// Deprecated: It serves only the packages idp and remote.
func (r *Repository) Memo(ctx context.Context, name string) (memo Memo, err error) {
	err = r.read(ctx, func(tx store.Tx) error {
		row, err := tx.Memo(name, r.config.Now())
		memo = Memo(row)
		return err
	})
	return memo, err
}

// ChangeMemo stores what change makes of a memo, in one step for all instances. change may run more than once.
//
// Deprecated: It serves only the packages idp and remote.
func (r *Repository) ChangeMemo(ctx context.Context, name string, change func(Memo) (Memo, error)) error {
	return r.write(ctx, func(tx store.Tx) error {
		if err := tx.Lock("memo " + name); err != nil {
			return err
		}
		old, err := tx.Memo(name, r.config.Now())
		if err != nil {
			return err
		}
		changed, err := change(Memo(old))
		if err != nil {
			return err
		}
		return tx.PutMemo(name, store.Memo(changed))
	})
}

// SignOutMode says how far a sign-out reaches.
type SignOutMode string

// The zero SignOutMode means SignOutAll.
const (
	SignOutAll         SignOutMode = "all"         // every application in that browser
	SignOutProvider    SignOutMode = "provider"    // the application, and the provider's session
	SignOutApplication SignOutMode = "application" // the application alone
)

// SignOutRequest is a sign-out as it arrives from a browser.
//
// Deprecated: It serves only package idp.
type SignOutRequest struct {
	// From is the grant of the token that the application sent. If that is spent or gone, only ClientID is set.
	From Grant
	Mode SignOutMode
	// Browser and SessionToken are those of the browser that asks. They may be newer than the token's, because an
	// application's cookie can outlive the provider's.
	Browser, SessionToken string
	// Agreed says that the person at that browser has asked to be signed out, whoever the token belongs to.
	Agreed bool
}

// SignOutResult says what a sign-out did.
//
// Deprecated: It serves only package idp.
type SignOutResult struct {
	// Grants were signed out. The newest is first.
	Grants []Grant
	// Sessions are those of the asking browser that the sign-out has closed. Nobody else may learn their hints.
	Sessions []Session
	// User is whose sign-out it was, if that is known.
	User User
	// IsSignedIn says that the session of SessionToken goes on.
	IsSignedIn bool
}

// SignOut ends, in one transaction, all that a sign-out from this grant reaches.
// It returns the grants that it signed out, the newest first.
//
// Deprecated: It serves only package idp. Use [Repository.Logout] or [Repository.EndSessions].
func (r *Repository) SignOut(ctx context.Context, from Grant, mode SignOutMode) (signedOut []Grant, err error) {
	result, err := r.SignOutBrowser(ctx, SignOutRequest{From: from, Mode: mode, Browser: from.Browser})
	return result.Grants, err
}

// SignOutBrowser is SignOut that also reaches what the token's user has in the browser that asks. It asks no source.
//
// Deprecated: It serves only package idp. Use [Repository.Logout] or [Repository.EndSessions].
func (r *Repository) SignOutBrowser(ctx context.Context, request SignOutRequest) (SignOutResult, error) {
	done, err := grant.SignOut(ctx, r.inside, grant.SignOutRequest{
		From: request.From.row(), Browser: request.Browser, SessionToken: request.SessionToken, Agreed: request.Agreed,
		Change: grant.ChangeUnder(string(request.Mode)),
	})
	if err != nil {
		return SignOutResult{}, coded(err, ErrStorage)
	}
	result := SignOutResult{User: r.userOf(done.User), IsSignedIn: done.IsSignedIn}
	for _, row := range done.Grants {
		result.Grants = append(result.Grants, grantOf(row))
	}
	for _, session := range done.Sessions {
		result.Sessions = append(result.Sessions, r.sessionOf(session.Session, session.User))
	}
	return result, nil
}
