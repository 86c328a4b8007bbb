package identity

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// NewUser returns a row that is not stored yet.
func (r *Rules) NewUser() store.User {
	return store.User{GUID: uuid.NewString(), PseudonymSeed: rand.Text(), Created: r.Now().UTC()}
}

// CheckUnique refuses a change that would give a user the name or the verified email of another user of that type.
// An unverified email keeps nobody out, and its user may keep it when its owner arrives.
func CheckUnique(tx store.Tx, before, after store.User) error {
	clash := func(index store.UserIndex, what, value string, code Code) error {
		others, err := tx.Users(index, value, after.Type)
		for _, other := range others {
			if other.GUID != after.GUID && (index == store.ByName || !other.EmailUnverified) {
				return code.Because("the %s %q belongs to the %s user %s (%s)", what, value, after.Type, other.Name, other.GUID)
			}
		}
		return err
	}
	if err := clash(store.ByName, "name", after.Name, ErrNameExists); err != nil {
		return err
	}
	if after.EmailUnverified && store.Key(after.Email) == store.Key(before.Email) {
		return nil
	}
	return clash(store.ByEmail, "email", after.Email, ErrEmailExists)
}

// CheckKeys bounds what is indexed, and keeps control characters out of it.
func CheckKeys(keys ...string) error {
	if at := slices.IndexFunc(keys, func(key string) bool {
		return utf8.RuneCountInString(key) > contract.MaxValueLength ||
			!utf8.ValidString(key) || strings.ContainsFunc(key, unicode.IsControl)
	}); at >= 0 {
		return ErrIdentificationNotValid.Because("%.60q is longer than %d characters, or holds control characters",
			keys[at], contract.MaxValueLength)
	}
	return nil
}

var emailPattern = regexp.MustCompile(`^[^@\s\\]+@[^@\s]+\.[^@\s]+$`)

// IsEmail reports whether a text has the form of an email address.
func IsEmail(text string) bool { return emailPattern.MatchString(text) }

// UsersBySpelling returns the users who have the first spelling of a text that any user has in these indexes.
func (r *Repository) UsersBySpelling(
	ctx context.Context, text, usersType string, indexes ...store.UserIndex,
) (users []store.User, err error) {
	err = r.Read(ctx, func(tx store.Tx) error {
		users = nil
		for _, spelling := range names.Spellings(text) {
			for _, index := range indexes {
				found, err := tx.Users(index, spelling, usersType)
				if err != nil {
					return err
				}
				if index == store.ByEmail {
					found = preferVerified(found, len(users) > 0)
				}
				users = append(users, found...)
			}
			if len(users) > 0 {
				break
			}
		}
		return nil
	})
	return slices.CompactFunc(users, func(a, b store.User) bool { return a.GUID == b.GUID }), err
}

// preferVerified leaves out the holders of an unverified email, unless the text means nobody else.
func preferVerified(holders []store.User, isSomeonesName bool) []store.User {
	verified := slices.DeleteFunc(slices.Clone(holders), func(user store.User) bool { return user.EmailUnverified })
	if len(verified) == 0 && !isSomeonesName {
		return holders
	}
	return verified
}

// Digest is what is stored of a secret that has enough random bits.
func Digest(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}
