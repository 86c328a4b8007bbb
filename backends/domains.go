package backends

import (
	"context"
	"fmt"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/names"
)

// Directory is a source whose people may type their domain, as in SOUTH\ana or ana@south.corp.example.
// A [Chain] uses it to keep a password away from a namesake in another directory, whose account it could lock.
type Directory interface {
	// Domains lists the domains that the directory owns.
	Domains() []string
	// HasPrincipal reports whether any account has this user principal name, even one that may not log in.
	HasPrincipal(ctx context.Context, name string) (bool, error)
}

// route decides which links of a chain are asked about one typed name.
type route struct {
	links []Link
	name  string
	// owners holds the links whose directory owns the name's domain.
	owners []int
	// principals holds what the links have answered to HasPrincipal, so that none is asked twice.
	principals map[int]principalAnswer
}

type principalAnswer struct {
	has bool
	err error
}

func newRoute(links []Link, name string) *route {
	r := &route{links: links, name: name, principals: map[int]principalAnswer{}}
	for i, link := range links {
		if link.Directory != nil && names.Read(name, link.Directory.Domains()).HasKnownDomain {
			r.owners = append(r.owners, i)
		}
	}
	return r
}

// order lists the links, with the owners of the name's domain first. An owner that cannot look people up keeps its
// place, because it takes an unknown name for a wrong password, and no link after it would be asked.
func (r *route) order() []int {
	var first, rest []int
	for i, link := range r.links {
		source, isRechecker := link.Directory.(contract.Rechecker)
		if slices.Contains(r.owners, i) && (!isRechecker || source.CanRecheck("")) {
			first = append(first, i)
		} else {
			rest = append(rest, i)
		}
	}
	return append(first, rest...)
}

// reasonToSkip says why a link must not be sent the password, or returns "". A user principal name belongs to the
// directory that has it. Any other name belongs to the directories that own its domain.
func (r *route) reasonToSkip(ctx context.Context, i int) (string, error) {
	directory := r.links[i].Directory
	if directory == nil {
		return "", nil
	}
	var reason string
	if len(r.owners) > 0 && !slices.Contains(r.owners, i) && len(directory.Domains()) > 0 {
		reason = "the name's domain belongs to " + r.links[r.owners[0]].Name
	}
	rivals := r.otherDirectories(i)
	if len(rivals) == 0 || !names.HasAtSign(r.name) {
		return reason, nil
	}
	if has, err := r.askForPrincipal(ctx, i); has || err != nil {
		return "", err
	}
	if reason != "" {
		return reason, nil
	}
	for _, rival := range rivals {
		has, err := r.askForPrincipal(ctx, rival)
		if has {
			return "the name is a user principal name in " + r.links[rival].Name, nil
		}
		// An outage stops the login only at a directory that lists the name's domain.
		if err != nil && slices.Contains(r.owners, rival) {
			return "", fmt.Errorf("the name may be a user principal name in %s: %w", r.links[rival].Name, err)
		}
	}
	return "", nil
}

func (r *route) otherDirectories(than int) (others []int) {
	for i, link := range r.links {
		if i != than && link.Directory != nil {
			others = append(others, i)
		}
	}
	return others
}

func (r *route) askForPrincipal(ctx context.Context, i int) (bool, error) {
	answer, wasAsked := r.principals[i]
	if !wasAsked {
		answer.has, answer.err = r.links[i].Directory.HasPrincipal(ctx, r.name)
		r.principals[i] = answer
	}
	return answer.has, answer.err
}
