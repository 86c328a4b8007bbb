package store

import (
	"math"
	"slices"
	"time"
)

// Grant is a row of gambridge_grants. gamclient.Grant explains the fields.
type Grant struct {
	ID             string    `json:"-"`
	SessionID      string    `json:"-"`
	Step           int       `json:"-"`
	Revoked        bool      `json:"-"`
	Browser        string    `json:"browser,omitempty"`
	ClientID       string    `json:"client_id"`
	Scopes         []string  `json:"scopes"`
	RedirectURI    string    `json:"redirect_uri,omitempty"`
	CodeChallenge  string    `json:"code_challenge,omitempty"`
	Created        time.Time `json:"created"`
	Expires        time.Time `json:"expires"`
	RefreshExpires time.Time `json:"refresh_expires,omitzero"`
	SignOutNext    string    `json:"sign_out_next,omitempty"`
	SignOutURL     string    `json:"sign_out_url,omitempty"`
	SignOutPlace   int       `json:"sign_out_place,omitempty"`
	SignedOut      time.Time `json:"signed_out,omitzero"`

	InitialProperties []Property `json:"initial_properties,omitempty"`
	Nonce             string     `json:"nonce,omitempty"`
	Abandoned         bool       `json:"abandoned,omitempty"`
	Renewed           time.Time  `json:"renewed,omitzero"`
	WithSecondFactor  bool       `json:"with_second_factor,omitempty"`
}

// ScopeOpenID marks a grant of OpenID Connect.
const ScopeOpenID = "openid"

// NeedsNotice reports whether the application has an ID token of this grant, and so must learn when the grant ends.
func (g Grant) NeedsNotice() bool {
	return !g.Revoked && g.Step > 0 && slices.Contains(g.Scopes, ScopeOpenID)
}

const selectGrants = "SELECT id, session_id, step, revoked, details, signed_out FROM gambridge_grants WHERE "

func grantTargets(g *Grant) []any {
	return []any{&g.ID, &g.SessionID, &g.Step, &g.Revoked, details[Grant]{g}, millis{&g.SignedOut}}
}

// Grant returns one grant.
func (t Tx) Grant(id string) (Grant, error) {
	return one(all(t, grantTargets, selectGrants+"id = $1", id))
}

// Grants returns those of some sessions.
func (t Tx) Grants(sessionIDs ...string) ([]Grant, error) {
	isListed, list := t.among("session_id", sessionIDs)
	return all(t, grantTargets, selectGrants+isListed+" ORDER BY id", list)
}

// GrantsAfter returns the next grants that have tokens and are not revoked, in order of their ids.
func (t Tx) GrantsAfter(id string, limit int) ([]Grant, error) {
	return all(t, grantTargets, selectGrants+"id > $1 AND step > 0 AND NOT revoked ORDER BY id LIMIT $2", id, limit)
}

// RevokeGrants is a step of identity.Rules.End. signedOut is zero unless the grants end by a sign-out.
func (t Tx) RevokeGrants(ids []string, signedOut time.Time) error {
	const query = "UPDATE gambridge_grants SET revoked = TRUE"
	isListed, list := t.among("id", ids)
	var err error
	if signedOut.IsZero() {
		_, err = t.exec(query+" WHERE "+isListed, list)
	} else {
		_, err = t.exec(query+", signed_out = $2 WHERE "+isListed, list, signedOut.UnixMilli())
	}
	return err
}

// maxUnspent bounds what a browser can make the repository store, and with it the cost of a sign-out.
const maxUnspent = 100

// InsertGrant adds a grant. An unspent one pushes out the session's oldest, past maxUnspent.
func (t Tx) InsertGrant(g Grant) error {
	if err := t.keepSessionFor(g); err != nil {
		return err
	}
	if g.Step == 0 {
		if _, err := t.exec(`DELETE FROM gambridge_grants WHERE step = 0 AND id IN (SELECT id FROM gambridge_grants
			WHERE session_id = $1 AND step = 0 ORDER BY created DESC LIMIT $2 OFFSET $3)`,
			g.SessionID, math.MaxInt32, maxUnspent-1); err != nil {
			return err
		}
	}
	_, err := t.exec(`INSERT INTO gambridge_grants (id, session_id, browser, step, revoked, created, details)
		VALUES ($1, $2, $3, $4, FALSE, $5, $6)`, g.ID, g.SessionID,
		nullIfEmpty(g.Browser), g.Step, g.Created.UnixMilli(), detailsOf(g))
	return err
}

// ChangeGrant locks a grant and its session, and stores what change makes of the grant. change cannot set Revoked. If
// change returns an error, nothing is stored.
func (t Tx) ChangeGrant(id string, change func(*Grant) error) (Grant, error) {
	_, err := one(all(t, single[int], `SELECT 1 FROM gambridge_sessions
		WHERE token_hash = (SELECT session_id FROM gambridge_grants WHERE id = $1)`+t.forUpdate, id))
	if err != nil {
		return Grant{}, err
	}
	g, err := t.Grant(id)
	if err != nil {
		return Grant{}, err
	}
	if err := change(&g); err != nil {
		return g, err
	}
	if err := t.keepSessionFor(g); err != nil {
		return g, err
	}
	_, err = t.exec("UPDATE gambridge_grants SET step = $2, details = $3 WHERE id = $1", id, g.Step, detailsOf(g))
	return g, err
}

// keepSessionFor holds off the sweep, which deletes grants with their session.
func (t Tx) keepSessionFor(g Grant) error {
	last := max(g.Expires.UnixMilli(), g.RefreshExpires.UnixMilli(), g.SignedOut.UnixMilli()) +
		keepAfterExpiry.Milliseconds()
	_, err := t.exec("UPDATE gambridge_sessions SET keep_until = $2 WHERE token_hash = $1 AND keep_until < $2",
		g.SessionID, last)
	return err
}

// SessionIDs returns the sessions of some grants, each once.
func SessionIDs(grants []Grant) (ids []string) {
	for _, grant := range grants {
		ids = append(ids, grant.SessionID)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}
