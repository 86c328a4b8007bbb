// Package password checks a typed password against what another system stored.
//
// The zero [Scheme] reads every hash that describes itself: bcrypt, Argon2,
// scrypt, PBKDF2, the crypt family, LDAP's {SSHA} family, and those of WordPress,
// Drupal, Joomla, Django, Werkzeug, Dovecot and Spring. Any other form must be named, because it cannot be told from
// its neighbours.
//
// Costs are capped, and all checks in a process share the cores and 256 MiB.
package password

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

// Format names a stored form that does not describe itself.
type Format string

// The formats. With any of them, a hash that describes itself is still read as what it says it is.
const (
	Auto             Format = "auto"
	ASPNETIdentity   Format = "aspnet_identity"   // versions 2 and 3
	ASPNETMembership Format = "aspnet_membership" // with its salt
	MD5              Format = "md5"
	SHA1             Format = "sha1"
	SHA224           Format = "sha224"
	SHA256           Format = "sha256"
	SHA384           Format = "sha384"
	SHA512           Format = "sha512"
	Encrypt64        Format = "encrypt64"
	Clear            Format = "clear"
)

// Formats lists every format.
func Formats() []Format {
	return []Format{Auto, ASPNETIdentity, MD5, SHA1, SHA224, SHA256, SHA384, SHA512, Encrypt64, Clear, ASPNETMembership}
}

// Scheme says how passwords are stored.
type Scheme struct {
	// Format is Auto when empty.
	Format Format
	// The next three apply to the digests, MD5 to SHA512. An empty SaltOrder means no salt.
	SaltOrder    SaltOrder
	SaltEncoding SaltEncoding
	TextEncoding TextEncoding
	// Key applies to Encrypt64. Without it, the salt is each row's key.
	Key *contract.Key
}

// Verdict is the outcome of a check.
type Verdict struct {
	Match bool
	// Form names what was stored, such as "bcrypt".
	Form string
	// Weak marks a form that is quick to crack once the table leaks.
	Weak bool
}

// ErrUnusable is wrapped by the error for a stored value that is broken, unknown or too costly.
var ErrUnusable = errors.New("the stored password is unusable")

const (
	memoryBudget   = 256 << 20
	maxStoredBytes = 2048
)

// budget is shared by the whole process, as memory and cores are.
var budget = semaphore.NewWeighted(memoryBudget)

// check is a stored password that has been read and found sound.
type check struct {
	form   string
	weak   bool
	memory int64
	// cost grows with the work that a check takes. It is comparable only within one form.
	cost  int64
	match func(typed string) (bool, error)
}

// Validate reports settings that do not belong together.
func (s Scheme) Validate() error {
	switch {
	case s.Format != "" && !slices.Contains(Formats(), s.Format):
		return fmt.Errorf("the password format %q is not one of %v", s.Format, Formats())
	case s.Format != Encrypt64 && s.Key != nil:
		return errors.New("a key goes only with the password format encrypt64")
	case !s.IsDigest() && (s.SaltOrder != "" || s.SaltEncoding != "" || s.TextEncoding != ""):
		return errors.New("salt and text settings apply only to the password formats md5 to sha512")
	case !slices.Contains([]SaltOrder{"", SaltFirst, SaltLast}, s.SaltOrder):
		return fmt.Errorf("the salt order is %s or %s", SaltFirst, SaltLast)
	case !slices.Contains([]SaltEncoding{"", SaltText, SaltHex, SaltBase64, SaltRaw}, s.SaltEncoding):
		return fmt.Errorf("the salt encoding is %s, %s, %s or %s", SaltText, SaltHex, SaltBase64, SaltRaw)
	case s.SaltEncoding != "" && s.SaltOrder == "":
		return errors.New("a salt encoding needs a salt order")
	case !slices.Contains([]TextEncoding{"", UTF8, UTF16LE, Windows1252}, s.TextEncoding):
		return fmt.Errorf("the text encoding is %s, %s or %s", UTF8, UTF16LE, Windows1252)
	}
	return nil
}

// IsDigest reports whether the format is one of MD5 to SHA512, which can have a salt column.
func (s Scheme) IsDigest() bool { return digests[s.Format] != nil }

// NeedsSalt reports whether Verify reads the salt.
func (s Scheme) NeedsSalt() bool {
	return s.SaltOrder != "" || s.Format == ASPNETMembership || s.Format == Encrypt64 && s.Key == nil
}

// Weak reports whether the named format is quick to crack once the table leaks.
func (s Scheme) Weak() bool { return s.Format != "" && s.Format != Auto && s.Format != ASPNETIdentity }

// Form names what is stored, such as "bcrypt", without checking a password. It is "" for a mark that stands for none.
func (s Scheme) Form(stored, salt []byte) (string, error) {
	c, err := s.read(stored, salt)
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrUnusable, err)
	}
	if c.form == noPassword.form {
		return "", nil
	}
	return c.form, nil
}

// Stamp describes a stored password so that a reset shows. An unusable value has the zero stamp.
func (s Scheme) Stamp(stored, salt []byte) contract.PasswordStamp {
	c, err := s.read(stored, salt)
	if err != nil {
		return contract.PasswordStamp{}
	}
	stamp := contract.PasswordStamp{Kind: c.form, Digest: hex.EncodeToString(sum(SHA256, stored, salt))}
	if !c.weak {
		stamp.Strength = max(c.cost, 1)
	}
	return stamp
}

// Verify checks typed against stored: as it is, and with its accents composed and decomposed. A mark that stands for
// no password matches nothing. Verify waits for room to hash in for as long as ctx allows.
func (s Scheme) Verify(ctx context.Context, typed string, stored, salt []byte) (Verdict, error) {
	c, err := s.read(stored, salt)
	if err != nil {
		return Verdict{}, fmt.Errorf("%w: %w", ErrUnusable, err)
	}
	weight := max(c.memory, memoryBudget/int64(runtime.GOMAXPROCS(0)))
	if err := budget.Acquire(ctx, weight); err != nil {
		return Verdict{}, fmt.Errorf("waiting for room to check the password: %w", err)
	}
	defer budget.Release(weight)
	verdict := Verdict{Form: c.form, Weak: c.weak}
	for _, form := range names.AccentForms(typed) {
		if verdict.Match, err = c.match(form); err != nil {
			return Verdict{}, fmt.Errorf("%w: %s: %w", ErrUnusable, c.form, err)
		}
		if verdict.Match {
			break
		}
	}
	return verdict, nil
}

func (s Scheme) read(stored, salt []byte) (check, error) {
	text := string(bytes.TrimRight(stored, " \x00"))
	if text == "" {
		return check{}, errors.New("it is empty")
	}
	if len(text) > maxStoredBytes {
		return check{}, fmt.Errorf("it is longer than %d bytes", maxStoredBytes)
	}
	// Whatever the format: in a table that is half migrated from clear text, a hash must not pass as a password.
	if c, described, err := detect(text); described {
		return c, err
	}
	if isNoPassword(text) {
		return noPassword, nil
	}
	switch s.Format {
	case "", Auto:
		return check{}, whyUnknown(text, stored)
	case ASPNETIdentity:
		return readASPNETIdentity(text)
	case ASPNETMembership:
		return readASPNETMembership(text, salt)
	case Encrypt64:
		return s.readEncrypted(text, salt)
	case Clear:
		if look := looksLike(text); look != "" {
			return check{}, fmt.Errorf("it is no clear text: it looks like %s", look)
		}
		return clearText(Clear, text), nil
	default:
		return s.readDigest(stored, salt)
	}
}

func whyUnknown(text string, stored []byte) error {
	for format, digest := range digests {
		if _, err := decodeDigest(stored, digest().Size()); err == nil && len(text) > digest().Size() {
			return fmt.Errorf("it does not describe itself, but has the length of %s; if it is that, set password: "+
				"{format: %[1]s}", format)
		}
	}
	if look := looksLike(text); look != "" {
		return fmt.Errorf("it looks like %s, but is cut short, of a kind that is not known, "+
			"or needs its format named under password", look)
	}
	return errors.New("it does not look like a hash; if it is the password itself, set password: {format: clear}")
}

func (s Scheme) readEncrypted(text string, rowKey []byte) (c check, err error) {
	key := s.Key
	if key == nil {
		if key, err = contract.ParseKey(string(rowKey)); err != nil {
			return check{}, fmt.Errorf("its key, the column salt: %w", err)
		}
	}
	plain, err := key.Decrypt(text)
	if err == nil && plain == "" {
		return noPassword, nil
	}
	return clearText(Encrypt64, plain), err
}
