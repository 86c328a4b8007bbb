package lockout

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/source"
)

// Attempt is one login on its way through the count. Only that login's goroutine uses it.
type Attempt struct {
	Counter *Counter
	Login   contract.Login
	// Store is the counter's own memory when nil.
	Store Store
	// Source is the one that is being asked. A chain sets it for each of its backends.
	Source source.Backend
	// User returns the GUID of the repository's user whom the typed name means, or "". It is nil at an endpoint.
	User func(context.Context) (string, error)
	// Retention is the repository's rule. It reads the same records, so failures are stored for as long as it needs.
	Retention Rule
	// Now is time.Now when nil.
	Now func() time.Time

	rules            []Rule
	chain            source.Chain
	readAs           string
	hides, isCounted bool
}

// Check is a password check. Its status says whether the password was a wrong guess.
type Check func() (contract.Result, error)

// Obey adds rules.
func (a *Attempt) Obey(rules ...Rule) { a.rules = append(a.rules, rules...) }

// ByID runs check for the source's account with this id, unless that account has used up its failures.
func (a *Attempt) ByID(ctx context.Context, id string, check Check) (contract.Result, error) {
	return a.run(ctx, AccountKey(a.Source.Account(id)), Failure{Name: a.nameDigest(a.Login.Name)}, check)
}

// ByName is ByID for a source that tells the id only after a right password. Spellings that the source may take for
// one name share a record. They may also be different people, so a right password clears only its own spelling.
func (a *Attempt) ByName(ctx context.Context, name string, check Check) (contract.Result, error) {
	failure := Failure{Name: a.nameDigest(name), Spelling: spellingDigest(a.Source.Name, name)}
	return a.run(ctx, NameKey(a.Source.Name, failure.Name), failure, check)
}

func (a *Attempt) nameDigest(typed string) string { return NameDigest(cmp.Or(a.readAs, typed)) }

// run checks a password under the record with this key. failure is what a wrong guess adds to the record.
func (a *Attempt) run(
	ctx context.Context, key string, failure Failure, check Check,
) (result contract.Result, err error) {
	a.isCounted = true
	turn := a.Counter.turns.hold(key)
	defer a.Counter.turns.release(key)
	refusal, err := turn.begin(ctx, func() (standing, error) { return a.standing(ctx, key) })
	if err != nil || refusal != "" {
		return throttled(refusal, err)
	}
	defer turn.end(func() {
		if result.Status == contract.StatusUnknownUser && a.chain != nil {
			a.isCounted = false // The next backend may know the name.
		} else if err == nil && result.Status != 0 {
			// Hanging up must not make a guess free.
			result, err = a.record(context.WithoutCancel(ctx), key, failure, result)
		}
	})
	return check()
}

// record stores what a verdict changes. Other processes may have used up the failures during the check. The verdict is
// then withheld, right or wrong. So is a verdict that cannot be counted.
func (a *Attempt) record(
	ctx context.Context, key string, failure Failure, verdict contract.Result,
) (contract.Result, error) {
	isGuess := verdict.Status == contract.StatusWrongPassword || verdict.Status == contract.StatusUnknownUser ||
		a.hides && isHidden(verdict)
	s, err := a.standing(ctx, key)
	// The usual login has nothing to clear, and takes no lock.
	if err == nil && s.room > 0 && a.isLimited() && (isGuess || verdict.Status == contract.StatusOK && s.failed > 0) {
		err = a.store().Update(ctx, key, func(failures []Failure) []Failure {
			failure.At = a.now()
			failure.Expires = failure.At.Add(longestReach(append(a.rules, a.Retention)))
			failures = unexpired(failures, failure.At)
			if s = standingOf(failures, a.rules, failure.At); s.room == 0 {
				return failures
			}
			if isGuess {
				return append(failures, failure)
			}
			return slices.DeleteFunc(failures, func(old Failure) bool { return old.Spelling == failure.Spelling })
		})
	}
	if err != nil || s.room == 0 {
		return throttled(s.refusal, err)
	}
	if rule := a.Counter.Limits().SamePassword; isGuess && rule.Failures > 0 {
		if wasBarred := a.Counter.sprays.add(a.Source.Name, a.Login.Password, key, rule, a.now()); wasBarred {
			return throttled(passwordIsBarred, nil)
		}
	}
	return verdict, nil
}

const passwordIsBarred = "this password has failed on too many accounts (throttle.same_password)"

func (a *Attempt) standing(ctx context.Context, key string) (s standing, err error) {
	barsPasswords := a.Counter.Limits().SamePassword.Failures > 0
	if barsPasswords && a.Counter.sprays.isBarred(a.Source.Name, a.Login.Password, a.now()) {
		return standing{refusal: passwordIsBarred}, nil
	}
	var failures []Failure
	if a.isLimited() {
		failures, err = a.store().Failures(ctx, key)
	}
	if now := a.now(); slices.ContainsFunc(failures, func(failure Failure) bool { return failure.At.After(now) }) {
		err = a.store().Update(ctx, key, func(stored []Failure) []Failure {
			failures = noLaterThan(stored, a.now())
			return failures
		})
	}
	return standingOf(unexpired(failures, a.now()), a.rules, a.now()), err
}

func (a *Attempt) isLimited() bool { return longestReach(a.rules) > 0 }

func throttled(cause string, err error) (contract.Result, error) {
	if err != nil {
		return contract.Result{}, err
	}
	return contract.Result{Status: contract.StatusThrottled, Cause: cause}, nil
}

func (a *Attempt) store() Store {
	if a.Store == nil {
		return &a.Counter.memory
	}
	return a.Store
}

func (a *Attempt) now() time.Time {
	if a.Now == nil {
		return time.Now()
	}
	return a.Now()
}
