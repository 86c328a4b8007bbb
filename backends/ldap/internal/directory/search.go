package directory

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/sync/errgroup"
)

// MaxAtOnce keeps the searches that one connection has under way below the 100 that OpenLDAP allows a stranger.
const MaxAtOnce = 32

// MaxValues bounds the groups of one user and the values of one attribute. More is an error, never a cut list.
const MaxValues = 20_000

// ErrTooManyValues says that a list is longer than [MaxValues].
var ErrTooManyValues = fmt.Errorf("there are more than %d groups or values", MaxValues)

// SearchAll is the [Searcher] of this connection. It sends the queries without waiting for each other.
func (c *Conn) SearchAll(ctx context.Context, queries ...Query) ([]Answer, error) {
	answers := make([]Answer, len(queries))
	ask := func(i int) error {
		answers[i].Entries, answers[i].Err = c.Search(ctx, queries[i])
		if answers[i].Err != nil && IsServerFailure(answers[i].Err) {
			return answers[i].Err
		}
		return nil
	}
	if len(queries) == 1 {
		return answers, ask(0)
	}
	var all errgroup.Group
	all.SetLimit(MaxAtOnce)
	for i := range queries {
		all.Go(func() error { return ask(i) })
	}
	return answers, all.Wait()
}

// Search ignores referrals. It returns every entry up to the query's limit with every value, or an error.
func (c *Conn) Search(ctx context.Context, q Query) ([]*Entry, error) {
	entries, _, err := c.Request(ctx, q, nil)
	switch {
	case q.Limit > 0 && len(entries) >= q.Limit && IsSizeLimit(err):
		err = nil
	case q.Limit == 0 && IsSizeLimit(err):
		if entries, err = c.searchInPages(ctx, q); IsLimit(err) && !errors.Is(err, ErrTooManyValues) {
			entries, err = c.searchByExclusion(ctx, q)
		}
	}
	if err == nil && len(entries) > MaxValues {
		err = ErrTooManyValues
	}
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		// Beside a ranged attribute, Active Directory may send an empty one of the plain name.
		entry.Attributes = slices.DeleteFunc(entry.Attributes, func(attribute *ldap.EntryAttribute) bool {
			return len(attribute.Values) == 0
		})
		for _, attribute := range entry.Attributes {
			if err := c.completeRange(ctx, entry.DN, attribute); err != nil {
				return nil, err
			}
		}
	}
	return entries, nil
}

// Request is one exchange. It also returns what came before an error.
func (c *Conn) Request(
	ctx context.Context, q Query, controls []ldap.Control,
) (entries []*Entry, answered []ldap.Control, err error) {
	if len(q.Attributes) == 0 {
		q.Attributes = []string{"1.1"} // This asks for none. An empty list would ask for all.
	}
	err = c.Within(ctx, c.StepTimeout, func() error {
		result, err := c.Session.Search(ldap.NewSearchRequest(q.Base, q.Scope,
			ldap.NeverDerefAliases, q.Limit, 0, false, q.Filter, q.Attributes, controls))
		if result != nil {
			entries, answered = make([]*Entry, len(result.Entries)), result.Controls
			for i, entry := range result.Entries {
				entries[i] = (*Entry)(entry)
			}
		}
		return err
	})
	return entries, answered, err
}

// searchInPages tries smaller pages if the server refuses their size, as OpenLDAP does past size.pr.
func (c *Conn) searchInPages(ctx context.Context, q Query) (entries []*Entry, err error) {
	c.paging.Lock()
	defer c.paging.Unlock()
	for _, size := range []uint32{500, 100, 20} {
		if entries, err = c.readPages(ctx, q, size); !ldap.IsErrorWithCode(err, ldap.LDAPResultAdminLimitExceeded) {
			break
		}
	}
	return entries, err
}

func (c *Conn) readPages(ctx context.Context, q Query, size uint32) (entries []*Entry, err error) {
	for paging := ldap.NewControlPaging(size); len(entries) <= MaxValues; {
		page, controls, err := c.Request(ctx, q, []ldap.Control{paging})
		entries = append(entries, page...)
		more, paged := ldap.FindControl(controls, ldap.ControlTypePaging).(*ldap.ControlPaging)
		if err != nil || !paged || len(more.Cookie) == 0 {
			return entries, err
		}
		paging.SetCookie(more.Cookie)
	}
	return nil, ErrTooManyValues
}

// searchByExclusion is for OpenLDAP, whose size limit covers all pages together. It asks again for those not yet seen.
func (c *Conn) searchByExclusion(ctx context.Context, q Query) (entries []*Entry, err error) {
	filter, seen := q.Filter, map[string]bool{"": true}
	var excluded strings.Builder
	for q.Attributes = append(slices.Clip(q.Attributes), "entryUUID"); len(entries) <= MaxValues; {
		q.Filter = "(&" + filter + excluded.String() + ")"
		part, _, err := c.Request(ctx, q, nil)
		if entries = append(entries, part...); !IsSizeLimit(err) || len(part) == 0 {
			return entries, err
		}
		for _, entry := range part {
			id := entry.Value("entryUUID")
			if seen[id] { // It cannot be read, or the server does not exclude by it.
				return nil, err
			}
			seen[id] = true
			excluded.WriteString("(!(entryUUID=" + ldap.EscapeFilter(id) + "))")
		}
	}
	return nil, ErrTooManyValues
}

// completeRange fetches the rest of an attribute that Active Directory sent as name;range=0-1499.
func (c *Conn) completeRange(ctx context.Context, dn string, attribute *ldap.EntryAttribute) error {
	name, _, last, ranged := parseRange(attribute.Name)
	attribute.Name = name
	for ranged && last != "*" {
		if len(attribute.Values) > MaxValues {
			return ErrTooManyValues
		}
		next := strconv.Itoa(len(attribute.Values))
		entries, _, err := c.Request(ctx,
			EntryQuery(dn, name+";range="+next+"-*"), nil)
		if err != nil {
			return err
		}
		continued := false
		for _, entry := range entries {
			for _, part := range entry.Attributes {
				partName, first, partLast, _ := parseRange(part.Name)
				isNext := strings.EqualFold(partName, name) && first == next
				if isNext && (len(part.Values) > 0 || partLast == "*") {
					attribute.Values, last, continued = append(attribute.Values, part.Values...), partLast, true
				}
			}
		}
		if !continued {
			return fmt.Errorf("the server stopped sending %s after %s values", name, next)
		}
	}
	return nil
}

func parseRange(description string) (name, first, last string, ranged bool) {
	name, option, _ := strings.Cut(description, ";")
	bounds, ranged := strings.CutPrefix(strings.ToLower(option), "range=")
	if !ranged {
		return description, "", "", false
	}
	first, last, _ = strings.Cut(bounds, "-")
	return name, first, last, true
}

// HasRangedAttribute reports whether Active Directory has sent only a part of some attribute.
func HasRangedAttribute(entry *Entry) bool {
	return slices.ContainsFunc(entry.Attributes, func(attribute *ldap.EntryAttribute) bool {
		_, _, _, ranged := parseRange(attribute.Name)
		return ranged
	})
}

// First returns the first entry of a search. If there is none, or the search fails, it returns an empty entry.
func (c *Conn) First(ctx context.Context, q Query) *Entry {
	entries, _ := c.Search(ctx, q)
	return append(entries, &Entry{})[0]
}
