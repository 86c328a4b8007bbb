package lockout

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/contract"
)

// These tests run on synctest's clock, so their times are exact and take none.

// process is an instance whose source knows the names in ids, with the password "right".
type process struct {
	Counter
	store  Store
	source string
	// during runs in the middle of each password check.
	during func()
}

var ids = map[string]string{"ana": "1", "ana@x.test": "1", "jose": "2", "josé": "3", "a": "4", "b": "5", "c": "6"}

var verdicts = map[string]contract.Status{"right": contract.StatusOK, "locked": contract.StatusLocked}

func newProcess(store Store, limits Limits) *process {
	p := &process{store: store}
	p.SetLimits(limits)
	return p
}

func (p *process) try(name, password string) contract.Status {
	ctx, attempt := context.Background(), &Attempt{
		Counter: &p.Counter, Store: p.store, Login: contract.Login{Name: name, Password: password},
	}
	attempt.Source.Name = cmp.Or(p.source, "staff")
	result, err := attempt.Ask(ctx,
		contract.AuthenticatorFunc(func(ctx context.Context, _ contract.Login) (contract.Result, error) {
			if ids[name] == "" {
				return contract.Result{Status: contract.StatusUnknownUser}, nil
			}
			return From(ctx).ByID(ctx, ids[name], func() (contract.Result, error) {
				if p.during != nil {
					p.during()
				}
				return contract.Result{Status: cmp.Or(verdicts[password], contract.StatusWrongPassword)}, nil
			})
		}))
	if err == nil {
		result, err = attempt.CountUnknown(ctx, result)
	}
	if err != nil {
		return contract.StatusUnavailable
	}
	return result.Status
}

// expect takes a name, a password and a status in turn.
func (p *process) expect(t *testing.T, steps ...string) {
	t.Helper()
	for i := 0; i < len(steps); i += 3 {
		if got := p.try(steps[i], steps[i+1]); strconv.Itoa(int(got)) != steps[i+2] {
			t.Errorf("step %d, %q: got %d", i/3, steps[i:i+3], got)
		}
	}
}

var twoFailures = Limits{Throttle: Rule{Failures: 2, Window: time.Minute}}

func TestWhoSharesACount(t *testing.T) {
	newProcess(nil, twoFailures).expect(t, "ana", "x", "3", "ana@x.test", "x", "3", "ana", "right", "8")
	newProcess(nil, twoFailures).expect(t, "jose", "x", "3", "jose", "x", "3", "josé", "right", "1", "jose", "right", "8")
}

func TestAnInventedNameIsThrottledAndLocksNobodyElse(t *testing.T) {
	p := newProcess(nil, twoFailures)
	p.expect(t, "zed", "x", "2", "ZED", "x", "2", "z ed", "x", "8")
	p.expect(t, "a na", "x", "2", "a na", "x", "2", "a na", "x", "8", "ana", "right", "1")
	p.source = "another"
	p.expect(t, "zed", "x", "2")
}

func TestTheSourcesOwnLockIsNoGuess(t *testing.T) {
	newProcess(nil, twoFailures).expect(t, "ana", "locked", "6", "ana", "locked", "6", "ana", "locked", "6", "ana", "right", "1")
}

func TestAPasswordIsBarredOnlyAtTheSourceWhereItFailed(t *testing.T) {
	p := newProcess(nil, Limits{SamePassword: Rule{Failures: 2, Window: time.Minute}})
	p.expect(t, "y", "right", "2", "z", "right", "2", "ana", "right", "8")
	p.source = "another"
	p.expect(t, "ana", "right", "1")
}

func TestAChainedRule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProcess(nil, Limits{Throttle: Rule{Failures: 3, Window: time.Minute, Chained: true}})
		for _, want := range []string{"3", "3", "3", "8"} {
			time.Sleep(59 * time.Second)
			p.expect(t, "ana", "x", want)
		}
		time.Sleep(time.Second)
		p.expect(t, "ana", "x", "3", "ana", "x", "3", "ana", "right", "1")
	})
}

func TestAVerdictIsWithheldIfOthersUsedUpTheCountMeanwhile(t *testing.T) {
	for _, limits := range []Limits{twoFailures, {SamePassword: Rule{Failures: 2, Window: time.Minute}}} {
		for _, password := range []string{"right", "x"} {
			shared := &memory{}
			slow, other := newProcess(shared, limits), newProcess(shared, limits)
			slow.during = func() { other.expect(t, "ana", "x", "3", "ana", "x", "3") }
			if limits.SamePassword.Failures > 0 {
				slow.during = func() { slow.expect(t, "y", password, "2", "z", password, "2") }
			}
			slow.expect(t, "ana", password, "8")
		}
	}
}

func TestOnePasswordOnManyAccounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProcess(nil, Limits{SamePassword: Rule{Failures: 3, Window: time.Minute}})
		p.expect(t, "a", "x", "3")
		time.Sleep(time.Minute)
		p.expect(t, "b", "x", "3", "b", "x", "3", "ana", "x", "3", "ana@x.test", "x", "3", "c", "y", "3", "c", "x", "3")
		p.expect(t, "jose", "x", "8", "nobody", "x", "8", "jose", "y", "3", "jose", "right", "1")
		time.Sleep(time.Minute - time.Second)
		p.expect(t, "jose", "x", "8")
		time.Sleep(time.Second)
		p.expect(t, "jose", "x", "3")
	})
}

func TestMemoryIsBounded(t *testing.T) {
	two := Rule{Failures: 2, Window: time.Hour}
	p := newProcess(nil, Limits{Throttle: two, SamePassword: two})
	p.expect(t, "ana", "y", "3", "ana", "x", "3", "jose", "x", "3")
	for i := range maxRemembered + 100 {
		p.try(strconv.Itoa(i), strconv.Itoa(i))
	}
	p.expect(t, "ana", "right", "8", "a", "x", "8")
	most := max(len(p.memory.records), len(p.sprays.passwords))
	if most > maxRemembered || len(p.turns.accounts) > 0 {
		t.Errorf("%d entries, and %d turns", most, len(p.turns.accounts))
	}
}

// database fails or hangs on demand, and counts writes.
type database struct {
	memory
	isDown, isFrozen bool
	writes           int
}

func (d *database) reach(ctx context.Context) error {
	if d.isFrozen {
		<-ctx.Done()
		return ctx.Err()
	}
	if d.isDown {
		return errors.New("down")
	}
	return nil
}

func (d *database) Failures(ctx context.Context, key string) ([]Failure, error) {
	if err := d.reach(ctx); err != nil {
		return nil, err
	}
	return d.memory.Failures(ctx, key)
}

func (d *database) Update(ctx context.Context, key string, decide func([]Failure) []Failure) error {
	if err := d.reach(ctx); err != nil {
		return err
	}
	d.writes++
	return d.memory.Update(ctx, key, decide)
}

func TestARightPasswordWritesNothing(t *testing.T) {
	db := &database{}
	if newProcess(db, twoFailures).expect(t, "ana", "right", "1", "jose", "x", "3", "ana", "right", "1"); db.writes != 1 {
		t.Errorf("%d writes", db.writes)
	}
}

func TestCountingGoesOnWithoutTheDatabase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := &database{}
		p := newProcess(nil, twoFailures)
		p.store = p.Outage().Fallback(db, slog.New(slog.DiscardHandler))
		p.expect(t, "ana", "x", "3")
		db.isDown = true
		newProcess(db, twoFailures).expect(t, "jose", "right", "5")
		p.expect(t, "jose", "right", "1", "ana", "x", "3", "ana", "right", "8")
		db.isDown = false
		p.expect(t, "ana", "right", "8")

		db.isFrozen = true
		start := time.Now()
		if p.expect(t, "jose", "right", "1", "jose", "x", "3", "a", "right", "1"); time.Since(start) != patience {
			t.Errorf("three logins waited %s", time.Since(start))
		}
	})
}

func TestParallelSpellingsCannotPassTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProcess(nil, twoFailures)
		var checks atomic.Int32
		for _, name := range []string{"ana", "ａna", "aｎa", "anａ", "a na"} {
			attempt := &Attempt{Counter: &p.Counter, Login: contract.Login{Name: name}}
			attempt.Obey(twoFailures.Throttle)
			go attempt.ByName(t.Context(), name, func() (contract.Result, error) { //nolint:errcheck // Only the checks count here.
				checks.Add(1)
				time.Sleep(time.Second)
				return contract.Result{Status: contract.StatusWrongPassword}, nil
			})
		}
		if time.Sleep(time.Minute); checks.Load() != 2 {
			t.Errorf("%d reached the source", checks.Load())
		}
	})
}

func TestTheBarOnAPasswordCountsRealAndInventedNamesAlike(t *testing.T) {
	for name, first := range map[string]string{"ana": "3", "zed": "2"} {
		p := newProcess(nil, Limits{SamePassword: Rule{Failures: 2, Window: time.Minute}})
		p.expect(t, name, "x", first, name, "x", first, "other", "x", "2", "last", "x", "8", "jose", "x", "8")
	}
}

func TestFailuresThatWereReadOutlastTheDatabase(t *testing.T) {
	db := &database{}
	p := newProcess(nil, twoFailures)
	p.store = p.Outage().Fallback(db, slog.New(slog.DiscardHandler))
	newProcess(db, twoFailures).expect(t, "ana", "x", "3")
	p.during = func() { db.isDown = true }
	p.expect(t, "ana", "x", "3", "ana", "right", "8")
}
