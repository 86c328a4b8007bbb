package store

import "time"

// Session is a row of gambridge_sessions. Past Expires its token is refused, but the grants made from it
// live on. Ended stops those too.
type Session struct {
	TokenHash         string     `json:"-"`
	UserGUID          string     `json:"-"`
	Expires           int64      `json:"-"`
	Ended             bool       `json:"-"`
	Type              string     `json:"authentication_type"`
	Started           int64      `json:"started,omitempty"`
	ApplicationData   string     `json:"application_data,omitempty"`
	InitialProperties []Property `json:"initial_properties,omitempty"`
	SecondFactor      bool       `json:"second_factor,omitempty"`
	Authenticated     time.Time  `json:"authenticated,omitzero"`
	SignOutHint       string     `json:"sign_out_hint,omitempty"`
	// Address is the one that the login came from.
	Address string `json:"address,omitempty"`
}

// Property is an initial property.
type Property struct {
	ID    string `json:"id"`
	Token string `json:"token,omitempty"`
	Value string `json:"value"`
}

// keepAfterExpiry lets an expired session be told from one that never was, and lets a sign-out finish.
const keepAfterExpiry = time.Hour

// InsertSession adds a session.
func (t Tx) InsertSession(s Session) error {
	_, err := t.exec("INSERT INTO gambridge_sessions (token_hash, user_guid, expires, keep_until, ended, "+
		"details) VALUES ($1, $2, $3, $4, FALSE, $5)",
		s.TokenHash, s.UserGUID, s.Expires, s.Expires+keepAfterExpiry.Milliseconds(), detailsOf(s))
	return err
}

// UsersSession is a session with its user.
type UsersSession struct {
	Session Session
	User    User
}

const selectSessions = `SELECT u.guid, u.authentication_type, u.details, s.token_hash, s.user_guid, s.expires, s.ended, s.details
	FROM gambridge_sessions s JOIN gambridge_users u ON u.guid = s.user_guid WHERE `

func sessionTargets(row *UsersSession) []any {
	s := &row.Session
	return append(userTargets(&row.User), &s.TokenHash, &s.UserGUID, &s.Expires, &s.Ended, details[Session]{s})
}

// Session returns a session with its user.
func (t Tx) Session(tokenHash string) (Session, User, error) {
	row, err := one(all(t, sessionTargets, selectSessions+"s.token_hash = $1", tokenHash))
	return row.Session, row.User, err
}

// SessionsAfter returns the next sessions that were not ended, in order of their hashes: one user's, or else
// everybody's.
func (t Tx) SessionsAfter(tokenHash, userGUID string, limit int) ([]UsersSession, error) {
	const page = "NOT s.ended AND s.token_hash > $1 ORDER BY s.token_hash LIMIT $2"
	if userGUID == "" {
		return all(t, sessionTargets, selectSessions+page, tokenHash, limit)
	}
	return all(t, sessionTargets, selectSessions+"s.user_guid = $3 AND "+page, tokenHash, limit, userGUID)
}

// BrowserSessions returns the sessions that have a grant in a browser. Only TokenHash and UserGUID are set.
func (t Tx) BrowserSessions(browser string) ([]Session, error) {
	return all(t, func(s *Session) []any {
		return []any{&s.TokenHash, &s.UserGUID}
	}, `SELECT token_hash, user_guid FROM gambridge_sessions
		WHERE token_hash IN (SELECT session_id FROM gambridge_grants WHERE browser = $1)`, browser)
}

// UpdateSessionDetails writes the fields that have JSON names.
func (t Tx) UpdateSessionDetails(s Session) error {
	_, err := t.exec("UPDATE gambridge_sessions SET details = $2 WHERE token_hash = $1", s.TokenHash, detailsOf(s))
	return err
}

// ExpireSession refuses a session's token from now on, and leaves its grants alone.
func (t Tx) ExpireSession(tokenHash string) error {
	_, err := t.exec("UPDATE gambridge_sessions SET expires = 0 WHERE token_hash = $1", tokenHash)
	return err
}

// EndSession ends a session, and with it its grants.
func (t Tx) EndSession(tokenHash string) error {
	_, err := t.exec("UPDATE gambridge_sessions SET ended = TRUE WHERE token_hash = $1", tokenHash)
	return err
}

// EndSessions ends all of a user's sessions and returns how many there were. Logins that wait for a second step end
// too.
func (t Tx) EndSessions(userGUID string) (int64, error) { return t.EndOtherSessions(userGUID, "") }

// EndOtherSessions is EndSessions for all but one.
func (t Tx) EndOtherSessions(userGUID, keptTokenHash string) (int64, error) {
	if err := t.dropPendingOf(userGUID); err != nil {
		return 0, err
	}
	return t.exec("UPDATE gambridge_sessions SET ended = TRUE WHERE user_guid = $1 AND NOT ended AND token_hash <> $2",
		userGUID, keptTokenHash)
}

// Sweep deletes up to limit expired sessions, with their grants, and as many expired counts of failures and memos.
func (t Tx) Sweep(now time.Time, limit int) (deleted int64, err error) {
	sessions, err := t.exec(`DELETE FROM gambridge_sessions WHERE keep_until < $1 AND token_hash IN
		(SELECT token_hash FROM gambridge_sessions WHERE keep_until < $1 LIMIT $2)`, now.UnixMilli(), limit)
	if err != nil {
		return 0, err
	}
	failures, err := t.SweepFailures(now, limit)
	if err != nil {
		return 0, err
	}
	memos, err := t.sweepMemos(now, limit)
	return sessions + failures + memos, err
}
