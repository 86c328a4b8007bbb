package ldap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

// maxValues bounds the groups of one user and the values of one attribute. More is an error, never a cut list.
const maxValues = 20_000

var errTooManyValues = fmt.Errorf("there are more than %d groups or values", maxValues)

// isLimit reports whether a list could not be read whole.
func isLimit(err error) bool {
	return errors.Is(err, errTooManyValues) ||
		ldap.IsErrorAnyOf(err, ldap.LDAPResultSizeLimitExceeded, ldap.LDAPResultAdminLimitExceeded)
}

func isSizeLimit(err error) bool { return ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded) }

// search ignores referrals. It returns every entry up to the query's limit with every value, or an error.
func (c *conn) search(ctx context.Context, q query) ([]*ldap.Entry, error) {
	entries, _, err := c.request(ctx, q, nil)
	switch {
	case q.limit > 0 && len(entries) >= q.limit && isSizeLimit(err):
		err = nil
	case q.limit == 0 && isSizeLimit(err):
		if entries, err = c.searchInPages(ctx, q); isLimit(err) && !errors.Is(err, errTooManyValues) {
			entries, err = c.searchByExclusion(ctx, q)
		}
	}
	if err == nil && len(entries) > maxValues {
		err = errTooManyValues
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

// request is one exchange. It also returns what came before an error.
func (c *conn) request(
	ctx context.Context, q query, controls []ldap.Control,
) (entries []*ldap.Entry, answered []ldap.Control, err error) {
	err = c.within(ctx, c.stepTimeout, func() error {
		result, err := c.session.Search(ldap.NewSearchRequest(q.base, q.scope,
			ldap.NeverDerefAliases, q.limit, 0, false, q.filter, q.attributes, controls))
		if result != nil {
			entries, answered = result.Entries, result.Controls
		}
		return err
	})
	return entries, answered, err
}

// searchInPages tries smaller pages if the server refuses their size, as OpenLDAP does past size.pr.
func (c *conn) searchInPages(ctx context.Context, q query) (entries []*ldap.Entry, err error) {
	c.paging.Lock()
	defer c.paging.Unlock()
	for _, size := range []uint32{500, 100, 20} {
		if entries, err = c.readPages(ctx, q, size); !ldap.IsErrorWithCode(err, ldap.LDAPResultAdminLimitExceeded) {
			break
		}
	}
	return entries, err
}

func (c *conn) readPages(ctx context.Context, q query, size uint32) (entries []*ldap.Entry, err error) {
	for paging := ldap.NewControlPaging(size); len(entries) <= maxValues; {
		page, controls, err := c.request(ctx, q, []ldap.Control{paging})
		entries = append(entries, page...)
		more, paged := ldap.FindControl(controls, ldap.ControlTypePaging).(*ldap.ControlPaging)
		if err != nil || !paged || len(more.Cookie) == 0 {
			return entries, err
		}
		paging.SetCookie(more.Cookie)
	}
	return nil, errTooManyValues
}

// searchByExclusion is for OpenLDAP, whose size limit covers all pages together. It asks again for those not yet seen.
func (c *conn) searchByExclusion(ctx context.Context, q query) (entries []*ldap.Entry, err error) {
	filter, seen := q.filter, map[string]bool{"": true}
	var excluded strings.Builder
	for q.attributes = append(slices.Clip(q.attributes), "entryUUID"); len(entries) <= maxValues; {
		q.filter = "(&" + filter + excluded.String() + ")"
		part, _, err := c.request(ctx, q, nil)
		if entries = append(entries, part...); !isSizeLimit(err) || len(part) == 0 {
			return entries, err
		}
		for _, entry := range part {
			id := value(entry, "entryUUID")
			if seen[id] { // It cannot be read, or the server does not exclude by it.
				return nil, err
			}
			seen[id] = true
			excluded.WriteString("(!(entryUUID=" + ldap.EscapeFilter(id) + "))")
		}
	}
	return nil, errTooManyValues
}

// completeRange fetches the rest of an attribute that Active Directory sent as name;range=0-1499.
func (c *conn) completeRange(ctx context.Context, dn string, attribute *ldap.EntryAttribute) error {
	name, _, last, ranged := parseRange(attribute.Name)
	attribute.Name = name
	for ranged && last != "*" {
		if len(attribute.Values) > maxValues {
			return errTooManyValues
		}
		next := strconv.Itoa(len(attribute.Values))
		entries, _, err := c.request(ctx,
			query{dn, ldap.ScopeBaseObject, "(objectClass=*)", []string{name + ";range=" + next + "-*"}, 1}, nil)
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
