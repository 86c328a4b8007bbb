package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"time"

	"github.com/google/uuid"
)

// Notice is a row of gambridge_notices. It says that an application must be told that one of its grants has ended.
type Notice struct {
	GrantID  string    `json:"-"`
	ClientID string    `json:"-"`
	Created  time.Time `json:"-"`
	// The application knows the user by UserGUID or by Pseudonym. Both are kept here, because the user may be deleted.
	UserGUID  string `json:"user"`
	Pseudonym string `json:"pseudonym"`
	Reason    string `json:"reason"`
}

const (
	// longestNoticeWait is the furthest that a notice is ever put off. A later due time shows that the clock has been set
	// back, and such a notice is due at once.
	longestNoticeWait = 2 * time.Minute
	// keepNoticesFor lets check report a notice that was given up. It also bounds those that no application takes.
	keepNoticesFor = 24 * time.Hour
)

// Pseudonym returns a user's GUID for one application alone.
func Pseudonym(seed, userGUID, clientID string) string {
	return uuid.NewHash(sha256.New(), uuid.Nil, []byte(seed+"\x00"+userGUID+"\x00"+clientID), 8).String()
}

// NoticesOf returns a notice for each grant that needs one. sessions has the sessions of the grants.
func NoticesOf(grants []Grant, sessions []UsersSession, reason string, now time.Time) (notices []Notice) {
	users := map[string]*User{}
	for i, row := range sessions {
		users[row.Session.TokenHash] = &sessions[i].User
	}
	for _, grant := range grants {
		if user := users[grant.SessionID]; user != nil && grant.NeedsNotice() {
			notices = append(notices, Notice{
				GrantID: grant.ID, ClientID: grant.ClientID, Created: now, Reason: reason,
				UserGUID: user.GUID, Pseudonym: Pseudonym(user.PseudonymSeed, user.GUID, grant.ClientID),
			})
		}
	}
	return notices
}

// AddNotices stores any number of notices in one statement. They are due at once.
func (t Tx) AddNotices(notices []Notice) error {
	if len(notices) == 0 {
		return nil
	}
	type row struct {
		Grant, Client, Details string
		Created                int64
	}
	var rows []row
	for _, n := range notices {
		rows = append(rows, row{n.GrantID, n.ClientID, detailsOf(n), n.Created.UnixMilli()})
	}
	text, err := json.Marshal(rows)
	if err != nil {
		return err
	}
	eachRow := "json_array_elements($1::text::json)"
	if t.sqlite {
		eachRow = "json_each($1)"
	}
	const created = "CAST(value->>'Created' AS BIGINT)"
	_, err = t.exec(`INSERT INTO gambridge_notices (grant_id, client_id, details, created, due)
		SELECT value->>'Grant', value->>'Client', value->>'Details', `+created+", "+created+
		" FROM "+eachRow+" WHERE TRUE ON CONFLICT DO NOTHING", string(text))
	return err
}

const selectNotices = "grant_id, client_id, created, details"

func noticeTargets(n *Notice) []any {
	return []any{&n.GrantID, &n.ClientID, millis{&n.Created}, details[Notice]{n}}
}

// dueNotices selects an application's notices that are due. Its arguments come from dueArguments.
const dueNotices = "SELECT grant_id FROM gambridge_notices WHERE client_id = $1 AND (due <= $2 OR due > $3)"

func dueArguments(clientID string, now time.Time) []any {
	return []any{clientID, now.UnixMilli(), now.Add(longestNoticeWait).UnixMilli()}
}

// HasDueNotices reports whether [Tx.ClaimNotices] would find any. It only reads.
func (t Tx) HasDueNotices(clientID string, now time.Time) (bool, error) {
	return one(all(t, single[bool], "SELECT EXISTS ("+dueNotices+")", dueArguments(clientID, now)...))
}

// ClaimNotices returns an application's notices that are due, and puts them off until a given time. So no other
// instance sends them meanwhile, and they are due again if this instance dies.
func (t Tx) ClaimNotices(clientID string, now, until time.Time, limit int) ([]Notice, error) {
	oldest := dueNotices + " ORDER BY due LIMIT $4"
	if t.forUpdate != "" {
		oldest += t.forUpdate + " SKIP LOCKED"
	}
	return all(t, noticeTargets, "WITH claimed AS MATERIALIZED ("+oldest+`) UPDATE gambridge_notices SET due = $5
		WHERE grant_id IN (SELECT grant_id FROM claimed) RETURNING `+selectNotices,
		append(dueArguments(clientID, now), limit, until.UnixMilli())...)
}

// RetryNotice makes a notice due at a time.
func (t Tx) RetryNotice(grantID string, due time.Time) error {
	_, err := t.exec("UPDATE gambridge_notices SET due = $2 WHERE grant_id = $1", grantID, due.UnixMilli())
	return err
}

// GiveUpNotice ends the tries. The row stays for [Tx.Undelivered].
func (t Tx) GiveUpNotice(grantID string) error {
	_, err := t.exec("UPDATE gambridge_notices SET due = NULL WHERE grant_id = $1", grantID)
	return err
}

// DeleteNotice deletes one that has been delivered.
func (t Tx) DeleteNotice(grantID string) error {
	_, err := t.exec("DELETE FROM gambridge_notices WHERE grant_id = $1", grantID)
	return err
}

// Undelivered counts the notices of one application.
type Undelivered struct{ Waiting, GivenUp int }

// Undelivered counts an application's notices. Those that were given up count for a day.
func (t Tx) Undelivered(clientID string) (Undelivered, error) {
	return one(all(t, func(u *Undelivered) []any { return []any{&u.Waiting, &u.GivenUp} },
		"SELECT count(due), count(*) - count(due) FROM gambridge_notices WHERE client_id = $1", clientID))
}

func (t Tx) sweepNotices(now time.Time, limit int) (int64, error) {
	return t.exec(`DELETE FROM gambridge_notices WHERE grant_id IN
		(SELECT grant_id FROM gambridge_notices WHERE created < $1 LIMIT $2)`, now.Add(-keepNoticesFor).UnixMilli(), limit)
}

// inheritNotices is a restore's way to end all sessions. It gives this store the notices that wait in the store which
// it replaces, and a notice for each grant there.
func (s *Store) inheritNotices(ctx context.Context, replaced *Store, now time.Time) error {
	return s.writeAtLength(ctx, func(to Tx) error {
		from := Tx{ctx: ctx, db: replaced.reader, sqlite: replaced.sqlite}
		waiting, err := all(from, noticeTargets, "SELECT "+selectNotices+" FROM gambridge_notices WHERE due IS NOT NULL")
		if err := cmp.Or(err, to.AddNotices(waiting)); err != nil {
			return err
		}
		for last := ""; ; {
			grants, err := from.GrantsAfter(last, migrationBatch)
			if err != nil || len(grants) == 0 {
				return err
			}
			last = grants[len(grants)-1].ID
			sessions, err := from.Sessions(SessionIDs(grants))
			if err := cmp.Or(err, to.AddNotices(NoticesOf(grants, sessions, "restore", now))); err != nil {
				return err
			}
		}
	})
}
