package store

import (
	_ "embed"
	"slices"

	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

//go:embed migrations/format3.ddl
var format3Tables string

// migrateToFormat3 gives each link its source, and turns the failed logins into one record for each person.
func (t Tx) migrateToFormat3(settings Settings) error {
	if _, err := t.db.ExecContext(t.ctx, format3Tables); err != nil {
		return err
	}
	failures, err := t.readFormat2Failures(settings)
	if err != nil {
		return err
	}
	for last := ""; ; {
		users, err := all(t, userTargets, selectUsers+"guid > $1 ORDER BY guid LIMIT $2", last, migrationBatch)
		if err != nil {
			return err
		}
		if len(users) == 0 {
			break
		}
		last = users[len(users)-1].GUID
		for _, user := range users {
			for i, link := range user.Links {
				user.Links[i] = settings.Trace(link)
			}
			failures.moveThoseOf(user, settings.Types)
			for i := range user.Links {
				user.Links[i].Format2Count = ""
			}
		}
		users = slices.DeleteFunc(users, func(user User) bool { return len(user.Links) == 0 })
		if err := t.updateDetails(users); err != nil {
			return err
		}
		if err := t.addToLinkIndex(users...); err != nil {
			return err
		}
	}
	for key, record := range failures {
		if err := t.SetFailures(key, record); err != nil {
			return err
		}
	}
	_, err = t.db.ExecContext(t.ctx, `DROP TABLE gambridge_guesses;
		INSERT INTO gambridge_sources (name, details) SELECT DISTINCT source, '{}' FROM gambridge_links`)
	return err
}

// records holds failed logins by key. A key that no login reads any more does no harm, and expires.
type records map[string][]lockout.Failure

// readFormat2Failures keeps each failure under its old key, which for a table is also the new key. A failure under a
// name also goes to that name's record.
func (t Tx) readFormat2Failures(settings Settings) (records, error) {
	type row struct {
		lockout.Failure
		key, scope string
		isKnown    bool
	}
	rows, err := all(t, func(r *row) []any {
		return []any{&r.key, &r.isKnown, &r.Name, &r.scope, millis{&r.At}, millis{&r.Expires}}
	}, "SELECT account, known, name, scope, failed, expires FROM gambridge_guesses")
	failures := records{}
	for _, r := range rows {
		if failures[r.key] = append(failures[r.key], r.Failure); r.isKnown {
			continue
		}
		// The scope is the name of a backend or of a type. Release 21cd2a2 hid it for a failure of format 1.
		sources := []string{r.scope, source.OfType(r.scope)}
		for _, name := range settings.Types {
			if r.scope == format1Key(name, r.Name) {
				sources = []string{source.OfType(name)}
			}
		}
		r.Spelling = r.key
		for _, name := range sources {
			key := lockout.NameKey(name, r.Name)
			failures[key] = append(failures[key], r.Failure)
		}
	}
	return failures, err
}

// moveThoseOf gives a user's failures the keys that logins now use: the person's, and for a source that tells no id
// before the password, the user's.
func (r records) moveThoseOf(user User, types []string) {
	if len(r) == 0 {
		return
	}
	for _, name := range types {
		link, _ := user.Link(name)
		oldKeys := []string{
			link.Format2Count, lockout.AccountKey(source.Account{Source: name, ID: user.GUID}),
			format1Key(name, lockout.NameDigest(user.Name)),
		}
		r.copy(oldKeys, source.Account{Source: source.OfType(name), ID: user.GUID})
		if link.Person.ID != "" {
			r.copy(oldKeys, link.Person)
		}
	}
}

func (r records) copy(oldKeys []string, to source.Account) {
	key := lockout.AccountKey(to)
	for _, oldKey := range oldKeys {
		// The longest record wins. Two types may lead to one person, whose failures must not count twice.
		if len(r[oldKey]) > len(r[key]) {
			r[key] = r[oldKey]
		}
	}
}
