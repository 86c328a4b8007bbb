package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

const (
	// A table's rows differ more than a directory's entries, and cost less to read.
	triedInTable, triedInDirectory = 200, 25
	// mostTried bounds the search for one person who could log in.
	mostTried     = 2000
	triedAtOnce   = 4
	causesPrinted = 6
)

// census is what the right password would get some of a backend's people.
type census struct {
	trials []trial
	// isWhole says that everybody was tried.
	isWhole bool
}

type trial struct {
	name string
	contract.Result
	// form is that of the stored password.
	form string
}

func (t trial) isRefused() bool { return t.Status != contract.StatusOK }

// takeCensus spells each name as asTyped does.
func takeCensus(ctx context.Context, source Source, atFirst int, asTyped func(string) string) (c census, err error) {
	names, areAll, err := source.Names(ctx)
	for batch := range slices.Chunk(spread(names, atFirst), atFirst) {
		if len(c.trials) >= mostTried || c.admitted() > 0 || err != nil {
			break
		}
		trials := make([]trial, len(batch))
		all, ctx := errgroup.WithContext(ctx)
		all.SetLimit(triedAtOnce)
		for i, name := range batch {
			all.Go(func() (err error) {
				trials[i], err = try(ctx, source, asTyped(name))
				return err
			})
		}
		err = all.Wait()
		c.trials = append(c.trials, trials...)
	}
	c.isWhole = areAll && len(c.trials) == len(names)
	return c, err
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

func try(ctx context.Context, source Source, name string) (t trial, err error) {
	if err := ctx.Err(); err != nil {
		return t, err
	}
	t.name = name
	ctx = backends.WithTrace(ctx, func(step, detail string) {
		if step == "password" {
			t.form = detail
		}
	})
	t.Result = contract.Answer(ctx, contract.AuthenticatorFunc(source.Preview), contract.Login{Name: name})
	if t.Status == contract.StatusUnavailable {
		return t, fmt.Errorf("looking up %s: %s", name, t.Cause)
	}
	return t, nil
}

func (c census) count(statuses ...contract.Status) (count int) {
	for _, t := range c.trials {
		if slices.Contains(statuses, t.Status) {
			count++
		}
	}
	return count
}

func (c census) admitted() int { return c.count(contract.StatusOK) }

// roles lists those that the people tried have.
func (c census) roles() (roles []string) {
	for _, t := range c.trials {
		roles = append(roles, t.User.Roles...)
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}

// causes lists why people were refused, the most common first, each with its count and one name.
func (c census) causes(counts func(trial) bool) string {
	byCause := map[string][]string{}
	for _, t := range c.trials {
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

func (c census) forms() (forms []string) {
	for _, t := range c.trials {
		if t.form != "" && !slices.Contains(forms, t.form) {
			forms = append(forms, t.form)
		}
	}
	return forms
}

const tryOne = "try one with gambridge check --user NAME"

// steps fail only if nobody can log in, or every row that was found has a fault.
func (c census) steps() []backends.Step {
	step, tried := backends.Step{Name: "users"}, len(c.trials)
	faulty, unknown := c.count(contract.StatusMisconfigured), c.count(contract.StatusUnknownUser)
	switch {
	case tried == 0 && c.isWhole:
		step.Err, step.Hint = errors.New("there are none, so nobody can log in"), "check that this is the right database and table"
	case tried == 0:
		step.Detail, step.Unwise = "their names cannot be listed, so it is not known whether anybody can log in; "+tryOne, true
	case c.admitted() > 0:
		step.Detail = fmt.Sprintf("%d of the %d names tried could log in with the right password", c.admitted(), tried)
		if forms := c.forms(); len(forms) > 0 {
			step.Detail += "; passwords are " + strings.Join(forms, ", ")
		}
	case c.isWhole, faulty > 0 && faulty+unknown == tried:
		step.Err = fmt.Errorf("none of the %d names tried could log in: %s", tried, c.causes(trial.isRefused))
		step.Hint = "correct what this names, and run gambridge check again"
	default:
		step.Unwise = true
		step.Detail = fmt.Sprintf("none of the %d names tried could log in: %s; %s", tried, c.causes(trial.isRefused), tryOne)
	}
	if faulty == 0 || c.admitted() == 0 {
		return []backends.Step{step}
	}
	causes := c.causes(func(t trial) bool { return t.Status == contract.StatusMisconfigured })
	return []backends.Step{step, {Name: "users", Detail: fmt.Sprintf("%d would get status 9: %s", faulty, causes), Unwise: true}}
}
