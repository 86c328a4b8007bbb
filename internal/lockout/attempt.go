package lockout

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

// Attempt is one login on its way through the count. Only that login's goroutine uses it.
type Attempt struct {
	Counter *Counter
	Login   contract.Login
	// Store is the counter's own memory when nil.
	Store Store
	// Scope is where the name was typed, unless a chain names its first source.
	Scope string
	// Type is the repository's authentication type, if the login came to one.
	Type string
	// User returns the GUID of the repository's user whom the typed name means, or "". It is nil at an endpoint.
	User func(context.Context) (string, error)
	// Keep is a rule that another way in applies to the same failures, so they must last for it.
	Keep Rule
	// Hides says that refusals which come before the password are passed off as wrong passwords, so they count as such.
	Hides bool
	// IsLastSource makes an unknown user count at once, where nobody will call Settle.
	IsLastSource bool
	// Now is time.Now when nil.
	Now func() time.Time

	rules       []Rule
	source      string
	readAs      string
	account     string
	isAccounted bool
}

// Check is a password check. Its status says whether it was a guess.
type Check func() (contract.Result, error)

type attemptKey struct{}

// Into returns a context in which sources find the attempt.
func (a *Attempt) Into(ctx context.Context) context.Context {
	return context.WithValue(ctx, attemptKey{}, a)
}

// From returns the context's attempt, or nil.
func From(ctx context.Context) *Attempt {
	a, _ := ctx.Value(attemptKey{}).(*Attempt)
	return a
}

// Asking tells the context's attempt which source comes next. Its family is the scope, so that all the ways in
// that lead to it treat an invented name as one.
func Asking(ctx context.Context, source string) {
	a := From(ctx)
	if a == nil {
		return
	}
	if a.source == "" {
		limits := a.Counter.Limits()
		a.Scope = cmp.Or(limits.Families[source], source)
		// If the reading of a name depended on how far the chain gets, it would depend on who exists.
		if domains := limits.Domains[a.Scope]; len(domains) > 0 {
			a.readAs = names.Read(a.Login.Name, domains).Name
		}
	}
	a.source = source
}

// ReadAs notes how a source reads the typed name, such as ana for CORP\ana. The attempt may be nil.
func (a *Attempt) ReadAs(name string) {
	if a != nil {
		a.readAs = cmp.Or(a.readAs, name)
	}
}

// Obey adds rules.
func (a *Attempt) Obey(rules ...Rule) {
	a.rules = append(a.rules,
		slices.DeleteFunc(slices.Clone(rules), func(rule Rule) bool { return rule.Failures == 0 })...)
}

// Account returns the key of the account whose password was checked.
func (a *Attempt) Account() string { return a.account }

// ByID runs check for the source's account with this id, unless that has used up its failures.
func (a *Attempt) ByID(ctx context.Context, id string, check Check) (contract.Result, error) {
	who := a.byName(a.Login.Name)
	who.Account, who.Known = AccountKey(cmp.Or(a.source, a.Scope), id), true
	return a.run(ctx, who, check)
}

// ByName is ByID for a source that tells the id only after a right password. Spellings that it may take for one
// share a count. They may also be different people, so a right password clears only its own spelling's failures.
func (a *Attempt) ByName(ctx context.Context, name string, check Check) (contract.Result, error) {
	return a.run(ctx, a.byName(name), check)
}

// Unaided runs check for a source that tells nothing before it: against the user whom the name means, or the name.
func (a *Attempt) Unaided(ctx context.Context, check Check) (contract.Result, error) {
	if _, account, _ := strings.Cut(a.Login.Name, `\`); account != "" {
		a.readAs = cmp.Or(a.readAs, account)
	}
	guid, err := a.User(ctx)
	if err != nil {
		return contract.Result{}, err
	}
	if guid != "" {
		return a.ByID(ctx, guid, check)
	}
	return a.ByName(ctx, a.Login.Name, check)
}

// Through asks one source of a chain. At a repository, it counts for a source that does not.
func Through(ctx context.Context, source contract.Authenticator, login contract.Login) (contract.Result, error) {
	a := From(ctx)
	if a == nil || a.User == nil || IsCounting(source) {
		return source.Authenticate(ctx, login)
	}
	without := (*Attempt)(nil).Into(ctx) // A throttle of its own must not count the same guess here again.
	return a.Unaided(ctx, func() (contract.Result, error) { return source.Authenticate(without, login) })
}

// Settle counts an answer that no account was counted for, such as an unknown user, against the name. That name is
// then refused just as a real one is. Call it wherever the answer must not tell who exists.
func (a *Attempt) Settle(ctx context.Context, result contract.Result) (contract.Result, error) {
	if a.isAccounted || result.Status == contract.StatusMisconfigured || result.Status == contract.StatusUnavailable {
		return result, nil
	}
	a.IsLastSource = true
	// It is nobody's, so all chains of a family count it as one, whichever source they end with and however that reads it.
	who := a.byName(a.Login.Name)
	who.Account = spellingKey("\x00"+a.Scope, a.Login.Name)
	return a.run(ctx, who, func() (contract.Result, error) { return result, nil })
}

func (a *Attempt) byName(name string) Who {
	who := Who{
		Account: spellingKey(cmp.Or(a.source, a.Scope), name), Name: NameKey(cmp.Or(a.readAs, name)), Scope: a.Scope,
	}
	if a.Type != "" {
		who.inherited = Inherited(a.Type, who.Name).Account
	}
	return who
}

// Barred refuses a password that has failed on too many accounts. Ask it before any source.
func (a *Attempt) Barred() (refusal contract.Result, barred bool) {
	if a.Counter.Limits().SamePassword.Failures == 0 || !a.Counter.sprays.isBarred(a.Login.Password, a.now()) {
		return contract.Result{}, false
	}
	return sprayed, true
}

var sprayed = contract.Result{
	Status: contract.StatusThrottled, Cause: "this password has failed on too many accounts (throttle.same_password)",
}

func (a *Attempt) run(ctx context.Context, who Who, check Check) (result contract.Result, err error) {
	a.account, a.isAccounted = who.Account, true
	turn := a.Counter.turns.hold(who.turn())
	defer a.Counter.turns.release(who.turn())
	refusal, err := turn.begin(ctx, func() (standing, error) { return a.standing(ctx, who) })
	if err != nil || refusal != "" {
		return throttled(refusal, err)
	}
	defer turn.end(func() {
		if result.Status == contract.StatusUnknownUser && !a.IsLastSource {
			a.isAccounted = false // The next source may know the name.
		} else if err == nil && result.Status != 0 {
			result, err = a.record(context.WithoutCancel(ctx), who, result) // Hanging up must not make a guess free.
		}
	})
	return check()
}

// record reads the count again, because other processes and other spellings may have used it up during the check.
// The verdict is then withheld, right or wrong. So is one that cannot be counted.
func (a *Attempt) record(ctx context.Context, who Who, verdict contract.Result) (contract.Result, error) {
	if s, err := a.count(ctx, who, verdict); err != nil || s.room == 0 {
		return throttled(s.refusal, err)
	}
	if rule := a.Counter.Limits().SamePassword; a.isGuess(verdict) && rule.Failures > 0 {
		if a.Counter.sprays.add(a.Login.Password, who, rule, a.now()) {
			return sprayed, nil
		}
	} else if refusal, barred := a.Barred(); barred {
		return refusal, nil
	}
	return verdict, nil
}

// count stores what a verdict changes, if there is room for it, and returns the standing that it found.
func (a *Attempt) count(ctx context.Context, who Who, verdict contract.Result) (s standing, err error) {
	// The usual login takes no lock. With no limit, the rows would have none either.
	if !a.isGuess(verdict) || len(a.rules) == 0 {
		if s, err = a.standing(ctx, who); err != nil || s.isClean {
			return s, err
		}
	}
	keep := a.Keep.reach()
	for _, rule := range a.rules {
		keep = max(keep, rule.reach())
	}
	_, isBarred := a.Barred()
	err = a.store().Update(ctx, who, func(failures []Failure) Change {
		now := a.now()
		switch s = standingOf(who, failures, a.rules, now); {
		case s.room == 0:
		case a.isGuess(verdict):
			return Change{Add: []Failure{{who, now, now.Add(keep)}}}
		case verdict.Status == contract.StatusOK && !isBarred:
			return Change{Clear: s.own}
		}
		return Change{}
	})
	return s, err
}

func (a *Attempt) isGuess(verdict contract.Result) bool {
	failed := []contract.Status{contract.StatusWrongPassword, contract.StatusUnknownUser, contract.StatusLocked}
	return slices.Contains(failed, verdict.Status) || a.Hides && verdict.BeforePassword
}

func throttled(cause string, err error) (contract.Result, error) {
	if err != nil {
		return contract.Result{}, err
	}
	return contract.Result{Status: contract.StatusThrottled, Cause: cause}, nil
}

func (a *Attempt) standing(ctx context.Context, who Who) (standing, error) {
	if len(a.rules) == 0 {
		return standingOf(who, nil, nil, time.Time{}), nil
	}
	failures, err := a.store().Failures(ctx, who)
	return standingOf(who, failures, a.rules, a.now()), err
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

// Ask runs the login through a source that is told of the attempt, under the counter's throttle.
func (a *Attempt) Ask(ctx context.Context, source contract.Authenticator) (contract.Result, error) {
	if refusal, barred := a.Barred(); barred {
		return refusal, nil
	}
	a.Obey(a.Counter.Limits().Throttle)
	return source.Authenticate(a.Into(ctx), a.Login)
}
