// Package lockout is the one count of failed logins.
//
// Whoever receives a login begins an [Attempt] and puts it in the context. The source, which alone knows whose
// account a name means, runs its password check through that attempt. So all spellings and all ways in share a
// count, and a source need not know where it is kept.
package lockout

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

// Who is what a failure counts against. It holds digests, since some names are mistyped passwords.
type Who struct {
	// Account is the source's id if Known, and else the name as it was typed.
	Account string
	Known   bool
	// Name is the typed name, folded. It means something only within Scope.
	Name  string
	Scope string
	// inherited is the Account of this name's [Inherited] failures.
	inherited string
}

// Inherited is who failed at a repository's authentication type when it knew no more than the name. Such failures
// count for that name at that type alone, and its right password clears them.
func Inherited(authenticationType, nameKey string) Who {
	account := digest("inherited\x00" + authenticationType + "\x00" + nameKey)
	return Who{Account: account, Name: nameKey, Scope: account}
}

// owns reports whether w's right password clears another's failure.
func (w Who) owns(other Who) bool { return other.Account == w.Account || other.Account == w.inherited }

// turn is the same for all who may be one account at a source.
func (w Who) turn() string {
	if w.Known {
		return w.Account
	}
	return w.Scope + w.Name
}

// shares reports whether another's failure counts against w too. Two known accounts never share one. An invented
// name shares with all that are spelled like it, so that it is refused exactly when a real one would be.
func (w Who) shares(other Who) bool {
	sameName := other.Name == w.Name && other.Scope == w.Scope
	bothKnown := other.Known && w.Known
	return w.owns(other) || sameName && !bothKnown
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
	// Update reads them and makes a change, as one step for all processes. It may call decide more than once.
	Update(ctx context.Context, who Who, decide func([]Failure) Change) error
}

// Change is what a password check does to the count.
type Change struct {
	Add []Failure
	// Clear holds the accounts whose failures are forgotten.
	Clear []string
}

// Source is an authenticator that can run every password check through the context's [Attempt].
type Source interface{ CountsGuesses() bool }

// IsCounting reports whether an authenticator does.
func IsCounting(authenticator contract.Authenticator) bool {
	source, is := authenticator.(Source)
	return is && source.CountsGuesses()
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
