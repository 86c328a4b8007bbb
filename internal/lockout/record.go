// Package lockout counts failed logins. It keeps one small record for each person.
//
// Whoever receives a login begins an [Attempt] and puts it in the context. Only the source knows whose account a name
// means, so the source runs its password check through that attempt. All spellings of a name and all ways in then share
// one record, and a source need not know where the record is kept.
package lockout

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/source"
)

// Failure is one failed login. It holds digests, because some typed names are mistyped passwords. Its JSON form is
// part of the stored format.
type Failure struct {
	At time.Time `json:"at"`
	// Expires is when no rule can need the failure any more.
	Expires time.Time `json:"expires"`
	// Name is the [NameDigest] of what was typed, by which an administrator can find the record.
	Name string `json:"name,omitempty"`
	// Spelling is set in the record of a name. Only a right password under the same spelling clears the failure.
	Spelling string `json:"spelling,omitempty"`

	// isInDatabase is set on the copy that an [Outage] keeps.
	isInDatabase bool
}

// Store keeps the records. A record is the list of failures under one key.
type Store interface {
	Failures(ctx context.Context, key string) ([]Failure, error)
	// Update replaces a record, as one step for all processes. It may call change more than once.
	Update(ctx context.Context, key string, change func([]Failure) []Failure) error
}

// AccountKey is the key of a person's record.
func AccountKey(account source.Account) string {
	if account.IsUUID {
		return digest("uuid", account.ID)
	}
	return digest("id", account.Source, account.ID)
}

// NameKey is the key of the record for a name at a source, where the person is not known.
func NameKey(source, nameDigest string) string { return digest("name", source, nameDigest) }

// NameDigest is the same for all spellings that a directory or a collation may take for one name.
func NameDigest(name string) string { return digest(names.Fold(name)) }

// spellingDigest tells apart the spellings that share a [NameDigest].
func spellingDigest(source, name string) string {
	return digest("name", source, strings.ToLower(strings.TrimSpace(name)))
}

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func unexpired(failures []Failure, now time.Time) []Failure {
	return slices.DeleteFunc(slices.Clone(failures), func(failure Failure) bool { return !failure.Expires.After(now) })
}

// noLaterThan moves failures that lie in the future to now. They lie there after the clock has been set back, and would
// lengthen a lock by as much.
func noLaterThan(failures []Failure, now time.Time) []Failure {
	failures = slices.Clone(failures)
	for i, failure := range failures {
		if ahead := failure.At.Sub(now); ahead > 0 {
			failures[i].At, failures[i].Expires = now, failure.Expires.Add(-ahead)
		}
	}
	return failures
}
