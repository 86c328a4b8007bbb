package contract

import (
	"bytes"
	"context"
	"crypto/cipher"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/twofish" //nolint:staticcheck // GeneXus fixes the cipher.

	"github.com/gambridge/gambridge/internal/base/secrets"
)

// Key is a key for GeneXus's Encrypt64: Twofish in ECB mode, padded with spaces, in Base64.
// Encrypt64 authenticates nothing and can be replayed, so it does not replace TLS.
type Key struct {
	block cipher.Block
}

// ParseKey reads a key of 32, 48 or 64 hexadecimal digits.
func ParseKey(digits string) (*Key, error) {
	digits = strings.TrimSpace(digits)
	raw, err := hex.DecodeString(digits)
	if n := len(digits); n != 32 && n != 48 && n != 64 {
		return nil, fmt.Errorf("an encryption key is 32, 48 or 64 hexadecimal digits, and this one has %d characters", n)
	}
	if err != nil {
		return nil, errors.New("an encryption key holds only the hexadecimal digits 0-9 and A-F")
	}
	block, err := twofish.NewCipher(raw)
	if err != nil {
		return nil, err
	}
	return &Key{block: block}, nil
}

// String keeps the key out of logs.
func (k *Key) String() string { return "(encryption key)" }

// Encrypt is GeneXus's Encrypt64.
func (k *Key) Encrypt(plain string) string {
	data := []byte(plain)
	for len(data)%twofish.BlockSize != 0 {
		data = append(data, ' ')
	}
	for i := 0; i < len(data); i += twofish.BlockSize {
		k.block.Encrypt(data[i:], data[i:])
	}
	return base64.StdEncoding.EncodeToString(data)
}

// Decrypt is GeneXus's Decrypt64, so trailing spaces are lost. It fails on
// input that is not Encrypt64, and on the noise that a wrong key gives.
func (k *Key) Decrypt(encrypted string) (string, error) {
	data, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encrypted))
	if err != nil || len(data)%twofish.BlockSize != 0 {
		return "", errors.New("it is not encrypted, although a key is set")
	}
	for i := 0; i < len(data); i += twofish.BlockSize {
		k.block.Decrypt(data[i:], data[i:])
	}
	if !utf8.Valid(data) || bytes.ContainsFunc(data, isNoise) {
		return "", errors.New("it was encrypted with another key")
	}
	return string(bytes.TrimRight(data, " ")), nil
}

func isNoise(r rune) bool { return unicode.IsControl(r) && r != '\t' && r != '\n' && r != '\r' }

// Encrypting encrypts name and password before next sees them, as GAM does when it has a key.
func Encrypting(next Authenticator, key *Key) Authenticator {
	return AuthenticatorFunc(func(ctx context.Context, login Login) (Result, error) {
		password := login.Password
		login.Name, login.Password = key.Encrypt(login.Name), key.Encrypt(password)
		result, err := next.Authenticate(ctx, login)
		// The service may quote what it has decrypted, which next cannot know.
		return result, secrets.Quoted(err, password)
	})
}

// Decrypting decrypts name and password with the first key that fits both. If none does the answer is
// [StatusMisconfigured] and next is not asked, because noise would count towards a lockout.
// It also applies the limit of [Answer] to the name, whose length Answer cannot see.
func Decrypting(next Authenticator, key *Key, previous ...*Key) Authenticator {
	ask := func(ctx context.Context, plain Login) (Result, error) {
		if wasDecrypted, isWatched := ctx.Value(decryptionKey{}).(*bool); isWatched {
			*wasDecrypted = true
		}
		result, err := next.Authenticate(ctx, plain)
		return refuseLongName(result, plain.Name), err
	}
	return AuthenticatorFunc(func(ctx context.Context, login Login) (Result, error) {
		plain, err := key.decryptLogin(login)
		if err == nil {
			return ask(ctx, plain)
		}
		for _, old := range previous {
			if plain, err := old.decryptLogin(login); err == nil {
				result, err := ask(ctx, plain)
				result.Notes = append(slices.Clip(result.Notes), "the caller still uses the previous key")
				return result, err
			}
		}
		return Refuse(StatusMisconfigured, "%v; give GAM and this endpoint the same encryption key", err), nil
	})
}

type decryptionKey struct{}

// watchDecryption returns a flag that [Decrypting] sets. Calls of [Answer] inside one another share it.
func watchDecryption(ctx context.Context) (_ context.Context, wasDecrypted *bool) {
	if shared, isWatched := ctx.Value(decryptionKey{}).(*bool); isWatched {
		return ctx, shared
	}
	wasDecrypted = new(false)
	return context.WithValue(ctx, decryptionKey{}, wasDecrypted), wasDecrypted
}

func (k *Key) decryptLogin(login Login) (plain Login, err error) {
	plain = login
	if plain.Name, err = k.Decrypt(login.Name); err != nil {
		return Login{}, fmt.Errorf("cannot read the login name: %w", err)
	}
	if plain.Password, err = k.Decrypt(login.Password); err != nil {
		return Login{}, fmt.Errorf("cannot read the password: %w", err)
	}
	return plain, nil
}
