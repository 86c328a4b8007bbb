// Package audit carries what the log says about a request: where it came from, and whose account it meant.
package audit

import (
	"cmp"
	"context"
	"strings"
)

// entry travels in the context, because contract.Authenticator has no argument for it.
type entry struct {
	remote  string
	account *Account
}

type entryKey struct{}

func entryIn(ctx context.Context) entry {
	found, _ := ctx.Value(entryKey{}).(entry)
	return found
}

// WithRemote returns a context whose log lines and sessions name the caller's address.
func WithRemote(ctx context.Context, address string) context.Context {
	return context.WithValue(ctx, entryKey{}, entry{remote: address})
}

// Remote returns the address of [WithRemote], or "".
func Remote(ctx context.Context) string { return entryIn(ctx).remote }

// Account is whom a typed name turned out to mean. It is known even if the login is then refused.
type Account struct {
	// Name and ID are as the source spells them.
	Name, ID string
	// GUID is that of the repository's user.
	GUID string
}

// Watch returns a context in which sources fill in the account. Only the login's own goroutine may do so.
func Watch(ctx context.Context) (context.Context, *Account) {
	account := &Account{}
	return context.WithValue(ctx, entryKey{}, entry{Remote(ctx), account}), account
}

// AccountIn returns the account of [Watch], or one that nobody reads.
func AccountIn(ctx context.Context) *Account {
	if account := entryIn(ctx).account; account != nil {
		return account
	}
	return &Account{}
}

// Found notes the account that a source has found. If it has no name, its id serves.
func Found(ctx context.Context, name, id string) {
	account := AccountIn(ctx)
	account.Name, account.ID = cmp.Or(name, id), id
}

// ShortName cuts a name for the log, in case the name was refused for its length.
func ShortName(name string) string {
	const maxBytes = 256
	return strings.ToValidUTF8(name[:min(len(name), maxBytes)], "")
}
