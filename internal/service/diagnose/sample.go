package diagnose

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/service/app"
)

const (
	// Where a look-up may be costly, as in a directory or a large table, fewer names are tried.
	largeBatch, smallBatch = 200, 20
	largeTable             = 5000
	// mostBatches bounds the search for one person who could log in.
	mostBatches = 10
	triedAtOnce = 4

	causesPrinted = 6
	slowLookUp    = 500 * time.Millisecond
)

// sample is some users of a backend, each with the answer that the right password would get.
type sample struct {
	backend app.Backend
	trials  []trial
	// isEverybody says that all users were tried. isRepresentative says that if none of those tried could log in,
	// hardly anybody can.
	isEverybody, isRepresentative bool
}

type trial struct {
	name string
	contract.Result
	// form is that of the stored password.
	form string
	took time.Duration
}

func (t trial) isRefused() bool { return t.Status != contract.StatusOK }

func (r *Rehearsal) takeSample(ctx context.Context, backend app.Backend) (s sample, err error) {
	names, areAll, err := backend.Names(ctx)
	settings, _ := r.Config.Backend(backend.Name)
	size, most := smallBatch, len(names)
	if settings.SQL != nil && len(names) <= largeTable {
		size = largeBatch
	}
	if settings.SQL != nil {
		most = size * mostBatches
	}
	if r.Config.IDP == nil { // GAM is the only way in.
		for i, name := range names {
			names[i] = gamlimit.AsSent(name)
		}
	}
	for batch := range slices.Chunk(spread(names, size), size) {
		if len(s.trials) >= most || s.admitted() > 0 || err != nil {
			break
		}
		trials := make([]trial, len(batch))
		all, ctx := errgroup.WithContext(ctx)
		all.SetLimit(triedAtOnce)
		for i, name := range batch {
			all.Go(func() (err error) {
				trials[i], err = try(ctx, backend, name)
				return err
			})
		}
		err = all.Wait()
		s.trials = append(s.trials, trials...)
	}
	s.backend, s.isEverybody = backend, areAll && len(s.trials) == len(names)
	s.isRepresentative = settings.SQL != nil && settings.SQL.Mapping.RequiredGroup == ""
	return s, err
}

// spread orders names so that the first ones come from all over the list.
func spread(names []string, count int) (ordered []string) {
	stride := max(1, len(names)/count)
	for offset := range stride {
		for at := offset; at < len(names); at += stride {
			ordered = append(ordered, names[at])
		}
	}
	return ordered
}

func try(ctx context.Context, source app.Source, name string) (t trial, err error) {
	if err := ctx.Err(); err != nil {
		return t, err
	}
	t.name = name
	start := time.Now()
	ctx = backends.WithTrace(ctx, func(step, detail string) {
		if step == "password" {
			t.form = detail
		}
	})
	t.Result = contract.Answer(ctx, contract.AuthenticatorFunc(source.Preview), contract.Login{Name: name})
	if t.took = time.Since(start); t.Status == contract.StatusUnavailable {
		return t, fmt.Errorf("looking up %s: %s", name, t.Cause)
	}
	return t, nil
}

func (s sample) count(statuses ...contract.Status) (count int) {
	for _, t := range s.trials {
		if slices.Contains(statuses, t.Status) {
			count++
		}
	}
	return count
}

func (s sample) admitted() int { return s.count(contract.StatusOK) }

// roles lists those that the people tried have.
func (s sample) roles() (roles []string) {
	for _, t := range s.trials {
		roles = append(roles, t.User.Roles...)
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}

// findsByEmail reports whether someone who could log in is also found by their email.
func (s sample) findsByEmail(ctx context.Context) bool {
	asked := 0
	for _, t := range s.trials {
		switch {
		case t.isRefused():
		case strings.Contains(t.name, "@"):
			return true
		case t.User.Email != "" && asked < smallBatch:
			asked++
			if again, err := try(ctx, s.backend, t.User.Email); err == nil && !again.isRefused() {
				return true
			}
		}
	}
	return false
}

// summarize reports whether anybody in the sample could log in. If nobody could, that is a failure, unless nothing is
// misconfigured and others can log in at another backend of the same chain.
func (s sample) summarize(report reporter, othersCanLogIn bool) {
	const tryOne = "try one with gambridge check --user NAME"
	tried, faulty := len(s.trials), s.count(contract.StatusMisconfigured)
	isConclusive := s.isEverybody || faulty > 0 || s.isRepresentative && s.count(contract.StatusUnknownUser) < tried
	nobody := fmt.Sprintf("none of the %d names tried could log in: %s", tried, s.causes(trial.isRefused))
	if tried == 0 {
		nobody = "there are none, so nobody can log in here"
	}
	switch {
	case s.admitted() > 0:
		s.summarizeAdmitted(report)
	case isConclusive && othersCanLogIn && faulty == 0:
		report.warn("users", "%s", nobody)
	case isConclusive:
		report.fail("users", errors.New(nobody), "correct what this names, or check that these are the right users")
	case tried == 0:
		report.warn("users", "their names cannot be listed, so it is not known whether anybody can log in; %s", tryOne)
	default:
		report.warn("users", "%s; %s", nobody, tryOne)
	}
}

func (s sample) summarizeAdmitted(report reporter) {
	detail := fmt.Sprintf("%d of the %d names tried could log in with the right password", s.admitted(), len(s.trials))
	if forms := s.forms(); len(forms) > 0 {
		detail += "; passwords are " + strings.Join(forms, ", ")
	}
	report.ok("users", "%s", detail)
	if faulty := s.count(contract.StatusMisconfigured); faulty > 0 {
		report.warn("users", "%d would get status 9: %s",
			faulty, s.causes(func(t trial) bool { return t.Status == contract.StatusMisconfigured }))
	}
	quickest := slices.MinFunc(s.trials, func(a, b trial) int { return cmp.Compare(a.took, b.took) }).took
	if quickest > slowLookUp {
		report.warn("users", "each look-up took %s or more; index what it compares, such as lower(login) and the email",
			quickest.Round(100*time.Millisecond))
	}
	s.checkSharedCode(report)
}

// checkSharedCode finds two people who would be one user. One person may have two names, so names alone only warn.
func (s sample) checkSharedCode(report reporter) {
	const fix = "make code a column that is different for each person, such as the table's key"
	first, doubt := map[string]trial{}, ""
	for _, t := range s.trials {
		other, isShared := first[t.User.Code]
		if t.isRefused() || !isShared {
			first[t.User.Code] = t
			continue
		}
		a, b := other.User, t.User
		shared := fmt.Sprintf("%s and %s both have the code %s, so they would be one user", other.name, t.name, a.Code)
		if a.Email != b.Email || a.FirstName != b.FirstName || a.LastName != b.LastName {
			report.fail("code", errors.New(shared), fix)
			return
		}
		name := a.Property(contract.PropertyName)
		if name != b.Property(contract.PropertyName) || name == "" && !strings.Contains(other.name+t.name, "@") {
			doubt = cmp.Or(doubt, shared)
		}
	}
	if doubt != "" {
		report.warn("code", "%s; unless they are one person, %s", doubt, fix)
	}
}

// causes lists why people were refused, the most common first, each with its count and one name.
func (s sample) causes(counts func(trial) bool) string {
	byCause := map[string][]string{}
	for _, t := range s.trials {
		if counts(t) {
			byCause[t.Cause] = append(byCause[t.Cause], t.name)
		}
	}
	var lines []string
	for _, cause := range slices.SortedFunc(maps.Keys(byCause), func(a, b string) int {
		return cmp.Or(len(byCause[b])-len(byCause[a]), strings.Compare(a, b))
	}) {
		lines = append(lines, fmt.Sprintf("%s (%d, such as %s)", cause, len(byCause[cause]), byCause[cause][0]))
	}
	return strings.Join(lines[:min(len(lines), causesPrinted)], " | ")
}

func (s sample) forms() (forms []string) {
	for _, t := range s.trials {
		if t.form != "" && !slices.Contains(forms, t.form) {
			forms = append(forms, t.form)
		}
	}
	return forms
}
