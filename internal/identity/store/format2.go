package store

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/gambridge/gambridge/internal/lockout"
)

//go:embed migrations/format2.ddl
var format2Tables string

// format1User knew one type's id, in the visible external id.
type format1User struct {
	User
	RemoteGUID string   `json:"remote_guid"`
	BlockedBy  []string `json:"blocked_by"`
}

func (old format1User) withLinks() User {
	user := old.User
	if old.ExternalIDWriter != "" {
		user = user.WithLink(Link{
			Type: old.ExternalIDWriter, ID: cmp.Or(old.RemoteGUID, old.ExternalID), IsGUID: old.RemoteGUID != "",
		})
	}
	for _, blocker := range old.BlockedBy {
		link, _ := user.Link(blocker)
		link.Blocked = true
		user = user.WithLink(link)
	}
	return user
}

func (t Tx) migrateToFormat2(settings Settings) error {
	if _, err := t.db.ExecContext(t.ctx, format2Tables); err != nil {
		return err
	}
	if err := t.migrateUsers(settings); err != nil {
		return err
	}
	return t.migrateFailures(settings)
}

// migrateUsers meets ids that two users have, since a type that began to impersonate left its old users behind.
// The link goes to the one whom a login would have found, so users outside their type's target come last.
func (t Tx) migrateUsers(settings Settings) error {
	var leftBehind []User
	for last := ""; ; {
		page, err := all(t, func(u *format1User) []any { return []any{&u.GUID, &u.Type, details[format1User]{u}} },
			selectUsers+"guid > $1 ORDER BY guid LIMIT $2", last, migrationBatch)
		if err != nil {
			return err
		}
		if len(page) == 0 {
			break
		}
		var linked []User
		for _, old := range page {
			switch user := old.withLinks(); {
			case len(user.Links) == 0:
			case user.Type == settings.Target(user.ExternalIDWriter):
				linked = append(linked, user)
			default:
				leftBehind = append(leftBehind, user)
			}
			last = old.GUID
		}
		if err := t.storeLinks(linked); err != nil {
			return err
		}
	}
	for batch := range slices.Chunk(leftBehind, migrationBatch) {
		if err := t.storeLinks(batch); err != nil {
			return err
		}
	}
	return nil
}

// storeLinks takes the id from a link if another user has it already.
func (t Tx) storeLinks(users []User) error {
	var index []any
	for _, user := range users {
		if link, _ := user.Link(user.ExternalIDWriter); link.ID != "" {
			index = append(index, link.Type, link.ID, user.GUID)
		}
	}
	var indexed []string
	var err error
	if len(index) > 0 {
		indexed, err = all(t, single[string], "INSERT INTO gambridge_links (authentication_type, id, user_guid) VALUES "+
			t.placeholders(len(index), 3)+" ON CONFLICT DO NOTHING RETURNING user_guid", index...)
	}
	if err != nil {
		return err
	}
	slices.Sort(indexed)
	for i, user := range users {
		link, _ := user.Link(user.ExternalIDWriter)
		if _, isIndexed := slices.BinarySearch(indexed, user.GUID); link.ID != "" && !isIndexed {
			link.ID, link.IsGUID = "", false
			users[i] = user.WithLink(link)
		}
	}
	return t.updateDetails(users)
}

// migrateFailures keeps the locks that are running. Format 1 counted against a user's GUID or a name's digest, and
// knew no backend's ids, so each failure now holds for the user's name and for their email.
func (t Tx) migrateFailures(settings Settings) error {
	type count struct {
		account, authenticationType string
		failures                    int
		expires                     time.Time
	}
	counts, err := all(t, func(c *count) []any {
		return []any{&c.account, &c.authenticationType, &c.failures, millis{&c.expires}}
	},
		"SELECT account, authentication_type, failures, expires FROM gambridge_failures")
	if err != nil {
		return err
	}
	for _, c := range counts {
		names := []string{c.account}
		if user, err := t.User(c.account); err == nil {
			names = slices.Compact([]string{lockout.NameDigest(user.Name), lockout.NameDigest(cmp.Or(user.Email, user.Name))})
		} else if !errors.Is(err, ErrNotFound) {
			return err
		}
		for _, name := range slices.Repeat(names, c.failures) {
			if _, err := t.exec("INSERT INTO gambridge_guesses VALUES ($1, FALSE, $2, $3, $4, $5)",
				format1Key(c.authenticationType, name), name, c.authenticationType,
				c.expires.Add(-settings.LockFor).UnixMilli(), c.expires.UnixMilli()); err != nil {
				return err
			}
		}
	}
	_, err = t.exec("DROP TABLE gambridge_failures")
	return err
}

// format1Key is the key under which format 2 kept a failure of format 1.
func format1Key(authenticationType, nameDigest string) string {
	sum := sha256.Sum256([]byte("inherited\x00" + authenticationType + "\x00" + nameDigest))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}
