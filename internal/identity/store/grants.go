package store

import (
	"math"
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
}

const selectGrants = "SELECT id, session_id, step, revoked, details FROM gambridge_grants WHERE "

func grantTargets(g *Grant) []any {
	return []any{&g.ID, &g.SessionID, &g.Step, &g.Revoked, details[Grant]{g}}
}

// Grant returns one grant.
func (t Tx) Grant(id string) (Grant, error) {
	return one(all(t, grantTargets, selectGrants+"id = $1"+t.forUpdate, id))
}

// Grants returns those of a session.
func (t Tx) Grants(sessionID string, withUnspent bool) ([]Grant, error) {
	return all(t, grantTargets,
		selectGrants+"session_id = $1 AND (step > 0 OR $2) ORDER BY id"+t.forUpdate, sessionID, withUnspent)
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

// AdvanceGrant writes a grant whose stored step is one less. Of several that race, one succeeds.
func (t Tx) AdvanceGrant(g Grant) (advanced bool, err error) {
	if err := t.keepSessionFor(g); err != nil {
		return false, err
	}
	changed, err := t.exec("UPDATE gambridge_grants SET step = $2, "+
		"details = $3 WHERE id = $1 AND step = $4 AND NOT revoked", g.ID, g.Step, detailsOf(g), g.Step-1)
	return changed == 1, err
}

// UpdateGrant writes a grant that this transaction has locked.
func (t Tx) UpdateGrant(g Grant) error {
	if err := t.keepSessionFor(g); err != nil {
		return err
	}
	_, err := t.exec("UPDATE gambridge_grants SET revoked = $2, details = $3 WHERE id = $1", g.ID, g.Revoked, detailsOf(g))
	return err
}

// keepSessionFor holds off the sweep, which deletes grants with their session.
// It comes first in each change, so that rows are always locked in the same order.
func (t Tx) keepSessionFor(g Grant) error {
	last := max(g.Expires.UnixMilli(), g.RefreshExpires.UnixMilli(),
		g.SignedOut.UnixMilli()) + keepAfterExpiry.Milliseconds()
	_, err := t.exec("UPDATE gambridge_sessions SET keep_until = $2 WHERE token_hash = $1 AND keep_until < $2",
		g.SessionID, last)
	return err
}
