package backends

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// These tests run on synctest's clock, so their times are exact and take none.

func attempt(
	t *testing.T, throttle *Throttle, account string, outcome contract.Status, takes time.Duration,
) contract.Status {
	result, _ := throttle.Attempt(t.Context(), account, func() (contract.Result, error) {
		time.Sleep(takes)
		if outcome == 0 {
			return contract.Result{}, errors.New("down")
		}
		return contract.Result{Status: outcome}, nil
	})
	return result.Status
}

func TestThrottleWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := NewThrottle(0, 0)
		for i, step := range []struct {
			wait          time.Duration
			times         int
			outcome, want contract.Status
		}{
			{0, 4, 3, 3}, {0, 1, 1, 1}, // A right password clears the count,
			{0, 9, 0, 0}, // and outages add nothing.
			{0, 1, 3, 3}, {time.Minute, 4, 3, 3}, {0, 3, 1, 8},
			{4*time.Minute - time.Second, 1, 1, 8}, {time.Second, 1, 3, 3}, {0, 1, 1, 8}, {time.Minute, 1, 1, 1},
		} {
			time.Sleep(step.wait)
			for range step.times {
				if got := attempt(t, throttle, "ana", step.outcome, 0); got != step.want {
					t.Fatalf("step %d: got %v, want %v", i, got, step.want)
				}
			}
		}
	})
}

func TestParallelAttempts(t *testing.T) {
	for outcome, want := range map[contract.Status]int{contract.StatusWrongPassword: 5, contract.StatusOK: 200} {
		synctest.Test(t, func(t *testing.T) {
			throttle, results, checked := NewThrottle(5, time.Hour), make([]contract.Status, 200), 0
			var attempts sync.WaitGroup
			for i := range results {
				attempts.Go(func() { results[i] = attempt(t, throttle, "ana", outcome, time.Second) })
			}
			attempts.Wait()
			for _, status := range results {
				if status == outcome {
					checked++
				}
			}
			if checked != want {
				t.Errorf("%d of 200 were %v, want %d", checked, outcome, want)
			}
		})
	}
}

func TestAFloodOfNamesFreesNobody(t *testing.T) {
	if testing.Short() {
		t.Skip("it fills the whole count")
	}
	throttle := NewThrottle(5, time.Hour)
	for range 5 {
		attempt(t, throttle, "ana", contract.StatusWrongPassword, 0)
	}
	for i := range 60_000 { // The count has room for 50,000.
		attempt(t, throttle, strconv.Itoa(i), contract.StatusUnknownUser, 0)
	}
	if got := attempt(t, throttle, "ana", contract.StatusOK, 0); got != contract.StatusThrottled {
		t.Errorf("ana is %v", got)
	}
}

func TestALookAlikesLoginClearsNoGuesses(t *testing.T) {
	throttle := NewThrottle(3, time.Hour)
	for _, step := range []struct {
		name          string
		outcome, want contract.Status
	}{{"Jose", 3, 3}, {"jose", 1, 1}, {"josé", 3, 3}, {"josé", 3, 3}, {"jose", 1, 1}, {"josé", 3, 3}, {"josé", 3, 8}} {
		got, _ := throttle.AttemptName(t.Context(), step.name, func() (contract.Result, error) {
			return contract.Result{Status: step.outcome}, nil
		})
		if got.Status != step.want {
			t.Fatalf("%+v: got %v", step, got.Status)
		}
	}
}

func TestHiddenUsersLookAndLastLikeAWrongPassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const hashing = 400 * time.Millisecond
		accounts := NewThrottle(3, time.Hour)
		hidden := HideUnknownUsers(
			contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
				if login.Name == "nobody" {
					return contract.Result{Status: contract.StatusUnknownUser}, nil
				}
				return accounts.Attempt(ctx, login.Name, func() (contract.Result, error) {
					if login.Name == "ana" {
						time.Sleep(hashing)
					}
					return map[string]contract.Result{
						"ana": {Status: 3}, "locked": {Status: 6}, "ended": {Status: 4, BeforePassword: true},
					}[login.Name], nil
				})
			}), NewThrottle(3, time.Hour))
		for _, name := range []string{"ana", "nobody", "locked", "ended"} {
			for range 20 { // Quick refusals must not set the pace.
				_, _ = hidden.Authenticate(t.Context(), contract.Login{Name: name})
			}
			for _, want := range []contract.Status{3, 3, 3, 8} {
				start := time.Now()
				got, _ := hidden.Authenticate(t.Context(), contract.Login{Name: name, Password: "guess"})
				if took := time.Since(start); got.Status != want || want == 3 && took != hashing {
					t.Errorf("%s: %v after %v, want %v", name, got.Status, took, want)
				}
			}
			if got, _ := hidden.Authenticate(t.Context(),
				contract.Login{Name: name[:1] + " " + name[1:], Password: "guess"}); got.Status != contract.StatusThrottled {
				t.Errorf("%s with a space: %v", name, got.Status)
			}
		}
	})
}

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
