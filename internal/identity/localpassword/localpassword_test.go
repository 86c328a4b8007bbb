package localpassword

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestLocalPasswordsAreArgon2idAndWaitForACore(t *testing.T) {
	hash, err := Hash(t.Context(), "secret")
	if err != nil || !strings.HasPrefix(hash, "$argon2id$v=19$m=19456,t=2,p=1$") {
		t.Fatalf("got %s, %v", hash, err)
	}
	synctest.Test(t, func(t *testing.T) {
		cores := int64(runtime.GOMAXPROCS(0))
		testserver.Check(t, hashing.Acquire(t.Context(), cores))
		defer hashing.Release(cores)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := Matches(ctx, "secret", hash); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want a wait", err)
		}
	})
}
