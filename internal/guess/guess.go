// Package guess is the one count of failed logins.
//
// Whoever receives a login begins an [Attempt] and puts it in the context. The source, which alone knows whose
// account a name means, runs its password check through that attempt. So all spellings and all ways in share a
// count, and a source need not know where it is kept.
package guess

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"strings"
	"time"

	"github.com/gambridge/gambridge/internal/names"
)

// Who is what a failure counts against. It holds digests, since some names are mistyped passwords.
type Who struct {
	// Account is the source's id if Known, and else the name as it was typed.
	Account string
	Known   bool
	// Name is the typed name, folded. It means something only within Scope; an empty Scope is within all.
	Name  string
	Scope string
}

// shares reports whether another's failure counts against w too. Two known accounts never share one. An invented
// name shares with all that are spelled like it, so that it is refused exactly when a real one would be.
func (w Who) shares(other Who) bool {
	sameName := other.Name == w.Name && (other.Scope == w.Scope || other.Scope == "")
	bothKnown := other.Known && w.Known
	return other.Account == w.Account || sameName && !bothKnown
}

// Failure is one failed login.
type Failure struct {
	Who
	At time.Time
	// Expires is when no rule can need it any more.
	Expires time.Time
}

// Store keeps failures.
type Store interface {
	// Failures returns at least those that have who's account or name.
	Failures(ctx context.Context, who Who) ([]Failure, error)
	Add(ctx context.Context, failure Failure) error
	Clear(ctx context.Context, account string) error
}

// AccountKey is the Account of a source's id.
func AccountKey(source, id string) string { return digest("id\x00" + source + "\x00" + id) }

// NameKey is the Name of a typed name.
func NameKey(name string) string { return digest(names.Fold(name)) }

func spellingKey(scope, name string) string {
	return digest("name\x00" + scope + "\x00" + strings.ToLower(strings.TrimSpace(name)))
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}
