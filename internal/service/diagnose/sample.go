package app

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
)

const (
	// Where a look-up may be costly, as in a directory or a large table, fewer names are tried.
	manyAtFirst, fewAtFirst = 200, 20
	largeTable              = 5000
	// mostBatches bounds the search for one person who could log in.
	mostBatches = 10
	triedAtOnce = 4
)

// census is what the right password would get some of a backend's people.
type census struct {
	backend Backend
	trials  []trial
	// isWhole says that everybody was tried. isFair says that if none of those tried could log in, hardly anybody can.
	isWhole, isFair bool
}

type trial struct {
	name string
	contract.Result
	// form is that of the stored password.
	form string
	took time.Duration
}

func (t trial) isRefused() bool { return t.Status != contract.StatusOK }

func (r *Rehearsal) takeCensus(ctx context.Context, backend Backend) (c census, err error) {
	names, areAll, err := backend.Names(ctx)
	settings, _ := r.Config.Backend(backend.Name)
	size, most := fewAtFirst, len(names)
	if settings.SQL != nil && len(names) <= largeTable {
		size = manyAtFirst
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
		if len(c.trials) >= most || c.admitted() > 0 || err != nil {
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
		c.trials = append(c.trials, trials...)
	}
	c.backend, c.isWhole = backend, areAll && len(c.trials) == len(names)
	c.isFair = settings.SQL != nil && settings.SQL.Mapping.RequiredGroup == ""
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

// findsByEmail reports whether someone who could log in is also found by their email.
func (c census) findsByEmail(ctx context.Context) bool {
	asked := 0
	for _, t := range c.trials {
		switch {
		case t.isRefused():
		case strings.Contains(t.name, "@"):
			return true
		case t.User.Email != "" && asked < fewAtFirst:
			asked++
			if again, err := try(ctx, c.backend, t.User.Email); err == nil && !again.isRefused() {
				return true
			}
		}
	}
	return false
}
