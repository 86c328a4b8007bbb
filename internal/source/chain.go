package source

import (
	"cmp"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
)

// Backend is a directory or a table. backends.Link explains the fields.
type Backend struct {
	Name          string
	CodePrefix    string
	UUIDCodes     bool
	Authenticator contract.Authenticator
}

// Account returns the backend's account with this id.
func (b Backend) Account(id string) Account {
	return Account{Source: b.Name, ID: id, IsUUID: b.UUIDCodes && uuid.Validate(id) == nil}
}

// Prefix is what a chain puts before the backend's ids, where they need a prefix.
func (b Backend) Prefix() string { return cmp.Or(b.CodePrefix, b.Name+":") }

// Chain is a list of backends. It turns their accounts into codes and back. A code is what GAM and applications see.
// A code can depend on the order of the chain, so a code never says who a person is.
type Chain []Backend

// Validate checks that the codes of the backends can be told apart.
func (c Chain) Validate() error {
	for i, b := range c {
		for _, other := range c[:i] {
			if hasPrefixFold(b.Prefix(), other.Prefix()) || hasPrefixFold(other.Prefix(), b.Prefix()) {
				return fmt.Errorf("the code prefixes of %s (%q) and %s (%q) overlap",
					other.Name, other.Prefix(), b.Name, b.Prefix())
			}
		}
	}
	return nil
}

// Index returns the place of the backend with this name, or -1.
func (c Chain) Index(name string) int {
	return slices.IndexFunc(c, func(b Backend) bool { return b.Name == name })
}

// Plain returns the place of the backend that keeps its ids as they are, or -1.
func (c Chain) Plain() int {
	return slices.IndexFunc(c, func(b Backend) bool { return b.CodePrefix == "" && !b.UUIDCodes })
}

// Code returns the code for an id of the backend at place i.
func (c Chain) Code(i int, id string) string {
	account := c[i].Account(id)
	couldBeAnothers := slices.ContainsFunc(c, func(b Backend) bool {
		return hasPrefixFold(id, b.Prefix()) || b.CodePrefix == "" && b.Account(id).IsUUID
	})
	if c[i].CodePrefix == "" && (len(c) == 1 || account.IsUUID || i == c.Plain() && !couldBeAnothers) {
		return id
	}
	return c[i].Prefix() + id
}

// CodeOf returns the code for an account, and false if no backend of the chain can have that account.
func (c Chain) CodeOf(account Account) (string, bool) {
	at := c.Index(account.Source)
	if at < 0 {
		at = slices.IndexFunc(c, func(b Backend) bool { return b.Account(account.ID).Is(account) })
	}
	if at < 0 {
		return "", false
	}
	return c.Code(at, account.ID), true
}

// Owners yields the place of each backend that gives this code to one of its ids, and that id.
func (c Chain) Owners(code string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for i, b := range c {
			id := code
			if c.Code(i, id) != code {
				id = strings.TrimPrefix(code, b.Prefix())
			}
			if c.Code(i, id) == code && !yield(i, id) {
				return
			}
		}
	}
}

// Accounts returns the accounts that get this code. There are several only for a UUID, which is one person.
func (c Chain) Accounts(code string) (accounts []Account) {
	for i, id := range c.Owners(code) {
		accounts = append(accounts, c[i].Account(id))
	}
	return accounts
}

// NamesItsBackends reports whether each name in the chain stands for one backend, here and in the other chains. A Go
// program need not give its backends names.
func (c Chain) NamesItsBackends(others []Chain) bool {
	for i, b := range c {
		if b.Name == "" || c.Index(b.Name) != i {
			return false
		}
		for _, other := range others {
			if at := other.Index(b.Name); at >= 0 && &other[at] != &c[i] && !b.isSameAs(other[at]) {
				return false
			}
		}
	}
	return true
}

func (b Backend) isSameAs(other Backend) bool {
	own := reflect.ValueOf(b.Authenticator)
	return own.Comparable() && own.Equal(reflect.ValueOf(other.Authenticator))
}

// AccountOf returns the account behind an answer of the chain.
func (c Chain) AccountOf(result contract.Result) Account {
	for _, account := range c.Accounts(result.User.Code) {
		if account.Source == result.Backend {
			return account
		}
	}
	return Account{Source: result.Backend}
}

// hasPrefixFold ignores case because GAM's database may.
func hasPrefixFold(text, prefix string) bool {
	return strings.HasPrefix(strings.ToLower(text), strings.ToLower(prefix))
}
