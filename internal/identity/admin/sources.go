package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// Source is a source that has stored links.
type Source struct {
	store.Source
	IsConfigured bool
	// Problem says what an administrator must decide, or is nil.
	Problem error
}

// StoredSources returns the sources that have links, in order of name.
func (a Admin) StoredSources(ctx context.Context) (sources []Source, err error) {
	var rows []store.Source
	err = a.Read(ctx, func(tx store.Tx) (err error) {
		rows, err = tx.Sources()
		return err
	})
	for _, row := range rows {
		if s := (Source{Source: row, IsConfigured: slices.Contains(a.Sources(), row.Name)}); row.HasLinks {
			s.Problem = a.problemOf(s)
			sources = append(sources, s)
		}
	}
	return sources, err
}

func (a Admin) problemOf(s Source) error {
	name, isType := source.Name(s.Name)
	t, _ := a.Type(name)
	switch {
	case s.IsConfigured:
		return identity.IssuerProblem(s.Source, a.IssuerOf(s.Name))
	case isType && t.Chain != nil:
		return fmt.Errorf("some links of the type %s do not say which backend they are from. A login with the same id "+
			"and the same name or email settles its own link, if an earlier release made that link. To settle them all, "+
			"run gambridge source rename %[1]s BACKEND, or gambridge source forget %[1]s", name)
	}
	return fmt.Errorf("%s has stored links, but is not in the configuration. If it was renamed, run gambridge source "+
		"rename %[1]s NEW_NAME. If it is gone for good, run gambridge source forget %[1]s", name)
}

// CountLinks returns the number of a source's links.
func (a Admin) CountLinks(ctx context.Context, s Source) (count int, err error) {
	err = a.Read(ctx, func(tx store.Tx) (err error) {
		count, err = tx.CountLinks(s.Name)
		return err
	})
	return count, err
}

// findSource takes a backend's or a type's name. If both have links, the name means the one with a problem. The
// prefixes backend: and type: choose one.
func (a Admin) findSource(ctx context.Context, name string) (Source, error) {
	sources, err := a.StoredSources(ctx)
	found := slices.DeleteFunc(sources, func(s Source) bool { return !slices.Contains(sourcesCalled(name), s.Name) })
	if len(found) > 1 {
		found = slices.DeleteFunc(found, func(s Source) bool { return s.Problem == nil })
		if len(found) != 1 {
			return Source{}, identity.ErrInvalidInput.Because(
				"%s is both a backend and a type; write backend:%[1]s or type:%[1]s", name)
		}
	}
	if len(found) == 0 {
		return Source{}, cmp.Or(err,
			identity.ErrInvalidInput.Because("no source called %q has stored links; see gambridge source list", name))
	}
	return found[0], nil
}

// HasSourceCalled reports whether the configuration has a backend or a type with this name as a source.
func (a Admin) HasSourceCalled(name string) bool {
	return slices.ContainsFunc(a.Sources(), func(s string) bool { return slices.Contains(sourcesCalled(name), s) })
}

func sourcesCalled(name string) []string {
	if backend, isBackend := strings.CutPrefix(name, "backend:"); isBackend {
		return []string{backend}
	}
	return []string{name, source.OfType(name)}
}
