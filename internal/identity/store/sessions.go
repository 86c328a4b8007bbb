package store

import "time"

// Session is a row of gambridge_sessions. Past Expires its token is refused, but the grants made from it
// live on. Ended stops those too.
type Session struct {
	TokenHash             string     `json:"-"`
	UserGUID              string     `json:"-"`
	Expires               int64      `json:"-"`
	Ended                 bool       `json:"-"`
	Type                  string     `json:"authentication_type"`
	Started               int64      `json:"started,omitempty"`
	ApplicationData       string     `json:"application_data,omitempty"`
	InitialProperties     []Property `json:"initial_properties,omitempty"`
	SecondFactor          bool       `json:"second_factor,omitempty"`
	Authenticated         time.Time  `json:"authenticated,omitzero"`
	SignOutHint           string     `json:"sign_out_hint,omitempty"`
	SecondFactorElsewhere bool       `json:"second_factor_elsewhere,omitempty"`
	// SecondFactorAdded says that the code came after the session had started.
	SecondFactorAdded bool `json:"second_factor_added,omitempty"`
	// Address is the one that the login came from.
	Address string `json:"address,omitempty"`
	// RemoteSubject and RemoteSession are digests of a remote provider's names for the person and for the login.
	RemoteSubject string `json:"remote_subject,omitempty"`
	RemoteSession string `json:"remote_session,omitempty"`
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
	_, err := t.exec(`INSERT INTO gambridge_sessions
		(token_hash, user_guid, expires, keep_until, ended, remote_subject, remote_session, details)
		VALUES ($1, $2, $3, $4, FALSE, $5, $6, $7)`,
		s.TokenHash, s.UserGUID, s.Expires, s.Expires+keepAfterExpiry.Milliseconds(),
		nullIfEmpty(s.RemoteSubject), nullIfEmpty(s.RemoteSession), detailsOf(s))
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

// Sessions returns those of some sessions that exist, with their users. In a transaction it locks the sessions.
// Whoever changes a grant locks its session first, so the grants then stay as they are too.
func (t Tx) Sessions(tokenHashes []string) ([]UsersSession, error) {
	isListed, list := t.among("s.token_hash", tokenHashes)
	return t.lockSessions(isListed, list)
}

// SessionsOfUser is like [Tx.Sessions], for the sessions of a user that have not been ended.
func (t Tx) SessionsOfUser(userGUID string) ([]UsersSession, error) {
	return t.lockSessions("s.user_guid = $1 AND NOT s.ended", userGUID)
}

// lockSessions takes the locks in one order for all transactions.
func (t Tx) lockSessions(condition string, argument any) ([]UsersSession, error) {
	query := selectSessions + condition + " ORDER BY s.token_hash"
	if t.forUpdate != "" {
		query += t.forUpdate + " OF s"
	}
	return all(t, sessionTargets, query, argument)
}

// RemoteSessions returns the hashes of the sessions that a remote provider means. Without remoteSessions, those are all
// of the subject's. A session that the provider gave no name counts as meant if it is the subject's.
func (t Tx) RemoteSessions(subject string, remoteSessions []string) ([]string, error) {
	const query = "SELECT token_hash FROM gambridge_sessions WHERE "
	if len(remoteSessions) == 0 {
		return all(t, single[string], query+"remote_subject = $1", subject)
	}
	isListed, list := t.among("remote_session", remoteSessions)
	if subject == "" {
		return all(t, single[string], query+isListed, list)
	}
	return all(t, single[string], query+"remote_subject = $2 AND (remote_session IS NULL OR "+isListed+")", list, subject)
}

// SessionsInSameBrowser returns the sessions that the user of a session has in that session's browsers.
func (t Tx) SessionsInSameBrowser(tokenHashes []string) ([]UsersSession, error) {
	isListed, list := t.among("given.token_hash", tokenHashes)
	return all(t, sessionTargets, selectSessions+`s.token_hash IN (SELECT other.session_id FROM gambridge_grants other
		WHERE other.browser IN (SELECT own.browser FROM gambridge_sessions given
		JOIN gambridge_grants own ON own.session_id = given.token_hash WHERE `+isListed+`))
		AND s.user_guid IN (SELECT user_guid FROM gambridge_sessions given WHERE `+isListed+")", list)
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

// SessionChange is what becomes of the sessions of an ending.
type SessionChange int

// The changes. The zero value is EndSession.
const (
	EndSession    SessionChange = iota // The session and its grants stop working.
	ExpireSession                      // The session's token is refused, and its grants go on.
	KeepSession                        // The session goes on.
)

// ChangeSessions is a step of identity.Rules.End. It also keeps the rows for as long as a sign-out may need them.
func (t Tx) ChangeSessions(tokenHashes []string, change SessionChange, now time.Time) error {
	set := map[SessionChange]string{EndSession: "ended = TRUE, ", ExpireSession: "expires = 0, "}[change]
	isListed, list := t.among("token_hash", tokenHashes)
	_, err := t.exec("UPDATE gambridge_sessions SET "+set+
		"keep_until = CASE WHEN keep_until < $2 THEN $2 ELSE keep_until END WHERE "+isListed,
		list, now.Add(keepAfterExpiry).UnixMilli())
	return err
}

// Sweep deletes up to limit expired sessions, with their grants. It deletes as many expired counts of failures, memos
// and notices.
func (t Tx) Sweep(now time.Time, limit int) (deleted int64, err error) {
	for _, sweep := range []func(time.Time, int) (int64, error){
		t.sweepSessions, t.SweepFailures, t.sweepMemos, t.sweepNotices,
	} {
		count, err := sweep(now, limit)
		if err != nil {
			return 0, err
		}
		deleted += count
	}
	return deleted, nil
}

func (t Tx) sweepSessions(now time.Time, limit int) (int64, error) {
	return t.exec(`DELETE FROM gambridge_sessions WHERE keep_until < $1 AND token_hash IN
		(SELECT token_hash FROM gambridge_sessions WHERE keep_until < $1 LIMIT $2)`, now.UnixMilli(), limit)
}
