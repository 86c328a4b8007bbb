package backends

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// Link is one source in a [Chain].
type Link struct {
	Name          string
	Authenticator contract.Authenticator
	// CodePrefix is put before every code of this source, wherever it stands in the chain.
	CodePrefix string
	// UUIDCodes says that the server makes each code, as a UUID. Such codes need no prefix.
	UUIDCodes bool
	// Directory is needed only if Authenticator wraps a [Directory]. An Authenticator that is one serves by itself.
	Directory Directory
}

// Chain asks its sources in order, and goes on only while the user is unknown.
//
// A name with a domain goes to the [Directory] that owns the domain, and not to directories that own other domains.
// A user principal name goes only to a directory that has it. Other sources keep their place, and are never left out.
//
// Two sources never give the same code. Among the links with neither a
// CodePrefix nor UUIDCodes, the first keeps its codes and each later one gets
// the prefix "name:". A code that could be taken for another link's gets its own prefix too.
type Chain struct {
	handle
	links []Link
}

type handle = source.Handle

// NewChain checks that the links' codes can be told apart.
func NewChain(links ...Link) (*Chain, error) {
	if len(links) == 0 {
		return nil, errors.New("a chain needs at least one backend")
	}
	links = slices.Clone(links)
	var sources source.Chain
	for i, link := range links {
		if link.Directory == nil {
			links[i].Directory, _ = link.Authenticator.(Directory)
		}
		sources = append(sources, source.Backend{
			Name: link.Name, CodePrefix: link.CodePrefix, UUIDCodes: link.UUIDCodes, Authenticator: link.Authenticator,
		})
	}
	if err := sources.Validate(); err != nil {
		return nil, err
	}
	return &Chain{source.NewHandle(sources), links}, nil
}

// Authenticate returns the first answer other than [contract.StatusUnknownUser].
func (c *Chain) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if refusal, refused := login.Screen(); refused {
		return refusal, nil
	}
	var causes []string
	route, sources := newRoute(c.links, login.Name), source.Of(c)
	for _, i := range route.order() {
		link := c.links[i]
		reason, err := route.reasonToSkip(ctx, i)
		if err != nil {
			return contract.Result{Backend: link.Name}, err
		}
		if reason != "" {
			Trace(ctx, "backend", "not asking %s: %s", link.Name, reason)
			causes = append(causes, link.Name+": not asked, since "+reason)
			continue
		}
		Trace(ctx, "backend", "asking %s", link.Name)
		result, err := lockout.AskBackend(ctx, sources, i, login)
		result.Backend = link.Name
		if account := audit.AccountIn(ctx); account.ID != "" {
			account.ID = sources.Code(i, account.ID)
		}
		if err != nil {
			return contract.Result{Backend: link.Name}, err
		}
		if result.Status == contract.StatusOK {
			own := result.User.Code
			if result.User.Code = sources.Code(i, own); i == sources.Plain() && result.User.Code != own {
				result.Notes = append(result.Notes,
					"the code got a prefix, since it could be another backend's; code_prefix on either one settles that")
			}
		}
		if result.Status != contract.StatusUnknownUser {
			return result, nil
		}
		causes = append(causes, link.Name+": "+result.Cause)
	}
	return contract.Result{Status: contract.StatusUnknownUser, Cause: strings.Join(causes, "; ")}, nil
}

// CountsGuesses tells a repository that the chain sees to the count of failed logins. A source that runs its password
// checks through a [Throttle] says so with the same method; any other is counted by the user or the name typed.
//
// Deprecated: Only gambridge's own packages need to call it.
func (c *Chain) CountsGuesses() bool { return true }

// CanRecheck implements [contract.Rechecker].
func (c *Chain) CanRecheck(code string) bool {
	owners := 0
	for i, own := range source.Of(c).Owners(code) {
		if backend, can := c.links[i].Authenticator.(contract.Rechecker); can && backend.CanRecheck(own) {
			return true
		}
		owners++
	}
	return owners == 0 // Its source has left the chain, which Recheck will tell.
}

// Recheck implements [contract.Rechecker]. It asks only the sources that the code could come from.
func (c *Chain) Recheck(ctx context.Context, code string, login contract.Login) (contract.Result, error) {
	result := contract.Refuse(contract.StatusUnknownUser, "no backend of the chain gives such a code")
	var doubt error
	for i, own := range source.Of(c).Owners(code) {
		link := c.links[i]
		backend, can := link.Authenticator.(contract.Rechecker)
		if !can || !backend.CanRecheck(own) {
			doubt = cmp.Or(doubt, fmt.Errorf("%s: %w", link.Name, contract.ErrCannotRecheck))
			continue
		}
		answer, err := backend.Recheck(ctx, own, login)
		if answer.Backend = link.Name; answer.User.Code == own {
			answer.User.Code = code
		}
		if result = answer; err != nil || answer.Status != contract.StatusUnknownUser {
			return answer, err
		}
	}
	return result, doubt
}

// Code returns what the chain makes of a code of one of its sources, and false if it has no such source.
//
// Deprecated: A login's result holds the code already.
func (c *Chain) Code(backend, own string) (string, bool) {
	return source.Of(c).CodeOf(source.Account{Source: backend, ID: own})
}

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
	var rivals []int
	for other, link := range r.links {
		if other != i && link.Directory != nil {
			rivals = append(rivals, other)
		}
	}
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

func (r *route) askForPrincipal(ctx context.Context, i int) (bool, error) {
	answer, wasAsked := r.principals[i]
	if !wasAsked {
		answer.has, answer.err = r.links[i].Directory.HasPrincipal(ctx, r.name)
		r.principals[i] = answer
	}
	return answer.has, answer.err
}
