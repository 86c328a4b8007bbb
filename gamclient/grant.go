package gamclient

import (
	"context"
	"errors"
	"time"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// Grant is one application's use of a session, as package idp keeps it. It holds no token:
// the provider derives those from ID and Step with a secret that the database never sees.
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
}

func (g Grant) row() store.Grant {
	return store.Grant{
		ID: g.ID, SessionID: g.SessionID, Step: g.Step, Revoked: g.Revoked, Browser: g.Browser,
		ClientID: g.ClientID, Scopes: g.Scopes, RedirectURI: g.RedirectURI, CodeChallenge: g.CodeChallenge,
		Created: g.Created, Expires: g.Expires, RefreshExpires: g.RefreshExpires,
		SignOutNext: g.SignOutNext, SignOutURL: g.SignOutURL, SignOutPlace: g.SignOutPlace, SignedOut: g.SignedOut,
		InitialProperties: propertyRows(g.InitialProperties), Abandoned: g.Abandoned, Nonce: g.Nonce,
	}
}

func grantOf(row store.Grant) Grant {
	return Grant{
		ID: row.ID, SessionID: row.SessionID, Step: row.Step, Revoked: row.Revoked, Browser: row.Browser,
		ClientID: row.ClientID, Scopes: row.Scopes, RedirectURI: row.RedirectURI, CodeChallenge: row.CodeChallenge,
		Created: row.Created, Expires: row.Expires, RefreshExpires: row.RefreshExpires,
		SignOutNext: row.SignOutNext, SignOutURL: row.SignOutURL, SignOutPlace: row.SignOutPlace, SignedOut: row.SignedOut,
		InitialProperties: propertiesOf(row.InitialProperties), Abandoned: row.Abandoned, Nonce: row.Nonce,
	}
}

// AddGrant stores a new grant. A session keeps its 100 newest unspent codes.
func (r *Repository) AddGrant(ctx context.Context, grant Grant) error {
	return r.write(ctx, func(tx store.Tx) error { return tx.InsertGrant(grant.row()) })
}

// Grant returns a grant with its session, or [ErrTokenNotFound].
func (r *Repository) Grant(ctx context.Context, id string) (grant Grant, session Session, err error) {
	err = r.read(ctx, func(tx store.Tx) error {
		row, err := tx.Grant(id)
		if err != nil {
			return err
		}
		sessionRow, user, err := tx.Session(row.SessionID)
		row.Revoked = row.Revoked || r.isOver(sessionRow, user)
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
func (r *Repository) AdvanceGrant(ctx context.Context, grant Grant) (advanced bool, err error) {
	err = r.write(ctx, func(tx store.Tx) error {
		advanced, err = tx.AdvanceGrant(grant.row())
		return err
	})
	return advanced && err == nil, err
}

// RevokeGrants revokes grants, and stores the sign-out fields of those that have any.
func (r *Repository) RevokeGrants(ctx context.Context, grants ...Grant) error {
	return r.write(ctx, func(tx store.Tx) error {
		for _, grant := range grants {
			if err := changeGrant(tx, grant.ID, func(row *store.Grant) {
				row.Revoked = true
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
func (r *Repository) AbandonGrant(ctx context.Context, id string) error {
	return r.write(ctx, func(tx store.Tx) error {
		return changeGrant(tx, id, func(row *store.Grant) { row.Abandoned = true })
	})
}

// changeGrant starts from the row as it is now, so that no other instance's change is undone. A swept one needs none.
func changeGrant(tx store.Tx, id string, change func(*store.Grant)) error {
	row, err := tx.Grant(id)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	change(&row)
	return tx.UpdateGrant(row)
}
