package backends

import (
	"context"
	"fmt"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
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

// order lists the links as configured, except that the other directories wait until the owners of the name's domain
// have been asked. A table keeps its place before an owner, since its people may have an email address as their name.
func (r *route) order() []int {
	lastOwner := -1
	for _, i := range r.owners {
		if canLookUp(r.links[i].Directory) {
			lastOwner = i
		}
	}
	var first, later []int
	for i, link := range r.links {
		if i <= lastOwner && (link.Directory == nil || slices.Contains(r.owners, i)) {
			first = append(first, i)
		} else {
			later = append(later, i)
		}
	}
	return append(first, later...)
}

// canLookUp is false for a directory without a service account. Such a directory keeps its place in the chain, because
// it takes an unknown name for a wrong password, and no link after it would be asked.
func canLookUp(directory Directory) bool {
	source, isRechecker := directory.(contract.Rechecker)
	return !isRechecker || source.CanRecheck("")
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
	switch has, err := r.askForPrincipal(ctx, i); {
	case has:
		return "", nil
	case err != nil && reason != "": // The owner's people can log in while this directory is down.
		return fmt.Sprintf("%s, and the search for a user principal name failed: %v", reason, err), nil
	case err != nil || reason != "":
		return reason, err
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
