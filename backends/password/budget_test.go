package password

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestEvenACheapCheckWaitsForACore(t *testing.T) {
	share := int64(256<<20) / int64(runtime.GOMAXPROCS(0))
	for free, want := range map[int64]error{share: nil, share - 1: context.DeadlineExceeded} {
		synctest.Test(t, func(t *testing.T) {
			testserver.Check(t, budget.Acquire(t.Context(), 256<<20-free))
			defer budget.Release(256<<20 - free)
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			if _, err := (Scheme{Format: Clear}).Verify(ctx, "secret", []byte("secret"), nil); !errors.Is(err, want) {
				t.Errorf("with %d bytes free: got %v, want %v", free, err, want)
			}
		})
	}
}
