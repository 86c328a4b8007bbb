// Package localpassword hashes and checks the passwords of local users.
package localpassword

import (
	"context"
	"crypto/rand"
	"fmt"
	"runtime"
	"sync"

	"github.com/go-crypt/crypt/algorithm/argon2"
	"golang.org/x/sync/semaphore"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/identity"
)

// OWASP's setting for Argon2id.
const (
	argon2KiB    = 19 << 10
	argon2Passes = 2
)

// hashing bounds memory for the whole process: one hash at a time for each core.
var hashing = semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0)))

// nobodysHash is checked for a user who has no password, so that the answer takes the usual time.
var nobodysHash = sync.OnceValues(func() (string, error) { return Hash(context.Background(), rand.Text()) })

// Hash returns what is stored of a new password.
func Hash(ctx context.Context, password string) (string, error) {
	if refusal, refused := (contract.Login{Name: identity.Local, Password: password}).Screen(); refused {
		return "", identity.ErrInvalidInput.Because("%s", refusal.Cause)
	}
	hasher, err := argon2.New(argon2.WithVariantID(), argon2.WithM(argon2KiB), argon2.WithT(argon2Passes), argon2.WithP(1))
	if err != nil {
		return "", err
	}
	if err := hashing.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer hashing.Release(1)
	digest, err := hasher.Hash(password)
	if err != nil {
		return "", err
	}
	return digest.Encode(), nil
}

// Matches checks a password. With an empty hash it takes the usual time, and reports false.
func Matches(ctx context.Context, password, hash string) (bool, error) {
	if hash == "" {
		decoy, err := nobodysHash()
		if err == nil {
			_, err = Matches(ctx, password, decoy)
		}
		return false, err
	}
	digest, err := argon2.Decode(hash)
	if err != nil {
		return false, identity.ErrStorage.Because("the stored password hash is damaged; set a new password")
	}
	if err := hashing.Acquire(ctx, 1); err != nil {
		return false, fmt.Errorf("waiting for room to check the password: %w", err)
	}
	defer hashing.Release(1)
	for _, form := range names.AccentForms(password) {
		if matches, err := digest.MatchAdvanced(form); matches || err != nil {
			return matches, err
		}
	}
	return false, nil
}
