package backends

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// Withholding the answers is not enough: the source counts each guess towards its own lockout.
func TestParallelGuessesPastTheLimitNeverReachTheSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := NewThrottle(5, time.Hour)
		attempt(t, throttle, "ana", contract.StatusWrongPassword, 0)
		var asked atomic.Int64
		got := testserver.InParallel(50, func(int) contract.Status {
			result, _ := throttle.Attempt(t.Context(), "ana", func() (contract.Result, error) {
				asked.Add(1)
				time.Sleep(time.Second)
				return contract.Result{Status: contract.StatusWrongPassword}, nil
			})
			return result.Status
		})
		if asked.Load() != 4 || got[contract.StatusThrottled] != 46 {
			t.Errorf("the source was asked %d times, and the answers were %v", asked.Load(), got)
		}
	})
}

func TestHidingKeepsThePaceOfTheSlowestOf16Checks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hashing := map[string]time.Duration{"slow": time.Second, "quick": time.Millisecond}
		source := contract.AuthenticatorFunc(func(_ context.Context, login contract.Login) (contract.Result, error) {
			if hashing[login.Name] == 0 {
				return contract.Result{Status: contract.StatusUnknownUser}, nil
			}
			time.Sleep(hashing[login.Name])
			return contract.Result{Status: contract.StatusOK}, nil
		})
		hidden := HideUnknownUsers(source, nil)
		expect := func(name string, want time.Duration) {
			t.Helper()
			start := time.Now()
			_, err := hidden.Authenticate(t.Context(), contract.Login{Name: name, Password: "x"})
			if took := time.Since(start); err != nil || took != want {
				t.Fatalf("%s took %v, want %v; %v", name, took, want, err)
			}
		}
		expect("slow", time.Second)
		for range 16 {
			expect("nobody", time.Second)
			expect("quick", time.Millisecond)
		}
		expect("nobody", time.Millisecond)
	})
}
