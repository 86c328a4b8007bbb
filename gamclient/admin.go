package gamclient

import (
	"context"
	"iter"
	"log/slog"
	"time"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/admin"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// NewUser describes a user that an administrator adds.
type NewUser struct {
	// AuthenticationType is [Local] when empty. Only a local user can have a Password.
	AuthenticationType string
	Name               string
	Email              string
	ExternalID         string
	FirstName          string
	LastName           string
	Password           string
	// Roles holds names or external ids, the main role first.
	Roles []string
}

// UserChange holds what to change. Nil fields stay as they are.
// Blocking, deactivating and a new password end the user's sessions. Blocked and Inactive hold for the person, and so
// also for the users that other types keep for that person.
type UserChange struct {
	Name       *string
	Email      *string
	ExternalID *string
	Password   *string
	Roles      *[]string
	// Setting Blocked to false also lifts a lock after failed logins, and a provider's IsBlocked until it sends that
	// again.
	Blocked  *bool
	Inactive *bool
}

// admin writes no audit events, because a program that embeds the repository keeps its own.
func (r *Repository) admin() admin.Admin {
	return admin.Admin{Repository: r.inside, Audit: slog.New(slog.DiscardHandler)}
}

func (r *Repository) userOr(row store.User, err error) (User, error) {
	if err != nil {
		return User{}, coded(err, ErrStorage)
	}
	return r.userOf(row), nil
}

// AddUser stores a new user.
func (r *Repository) AddUser(ctx context.Context, user NewUser) (User, error) {
	return r.userOr(r.admin().Add(ctx, admin.NewUser(user)))
}

// UpdateUser applies a change whole, or not at all.
func (r *Repository) UpdateUser(ctx context.Context, guid string, change UserChange) (User, error) {
	return r.userOr(r.admin().Update(ctx, guid, admin.Change(change)))
}

// FindUser returns the one user with this GUID, name or email.
// authenticationType narrows the search; empty means every type.
func (r *Repository) FindUser(ctx context.Context, reference, authenticationType string) (User, error) {
	return r.userOr(r.admin().Find(ctx, reference, authenticationType))
}

// Users yields every user in order of name, a page at a time. An error ends the sequence.
func (r *Repository) Users(ctx context.Context) iter.Seq2[User, error] {
	return func(yield func(User, error) bool) {
		r.admin().Users(ctx)(func(row store.User, err error) bool { return yield(r.userOr(row, err)) })
	}
}

// DeleteUser deletes a user with all sessions. An external user's next login creates a new one; block a user to keep
// them out.
func (r *Repository) DeleteUser(ctx context.Context, guid string) error {
	_, err := r.userOr(r.admin().Delete(ctx, guid))
	return err
}

// EndSessions ends a user's sessions and their tokens, and returns how many sessions there were.
func (r *Repository) EndSessions(ctx context.Context, guid string) (ended int, err error) {
	ended, err = r.admin().EndSessions(ctx, guid)
	return ended, coded(err, ErrStorage)
}

// ResetSecondFactor forgets a user's second factor and their wrong codes, and ends their sessions.
func (r *Repository) ResetSecondFactor(ctx context.Context, guid string) (User, error) {
	return r.userOr(r.admin().ResetSecondFactor(ctx, guid))
}

// SetLink makes a type's id lead to this user, in place of the id that they had. If another user has that link, it
// moves, and that user's block is copied. So is their second factor, if the link was their only way in.
// A user who loses a link loses their sessions.
func (r *Repository) SetLink(ctx context.Context, guid, authenticationType, id string) (User, error) {
	return r.userOr(r.admin().SetLink(ctx, guid, authenticationType, id))
}

// RemoveLink forgets how a type knows this user, and that type's block. It ends the user's sessions. The type's next
// login is matched by GAM's rules again.
func (r *Repository) RemoveLink(ctx context.Context, guid, authenticationType string) (User, error) {
	return r.userOr(r.admin().RemoveLink(ctx, guid, authenticationType))
}

// EndLinkedSessions ends the sessions of the user whom a type knows by this id, if there is one.
//
// Deprecated: Use [Repository.EndSessions].
func (r *Repository) EndLinkedSessions(ctx context.Context, authenticationType, id string) error {
	t, _ := r.inside.Type(authenticationType)
	accounts := append(t.Chain.Accounts(id), source.Account{Source: source.OfType(authenticationType), ID: id})
	return coded(r.inside.EndSessionsOf(ctx, accounts[0], identity.PasswordChanged), ErrStorage)
}

// RenameSource gives the stored links of a backend, or of a type with a remote provider, to another. Call it after
// changing a name in the configuration. Until then, someone whose id has a link under the old name is refused.
func (r *Repository) RenameSource(ctx context.Context, oldName, newName string) error {
	_, err := r.admin().RenameSource(ctx, oldName, newName)
	return coded(err, ErrStorage)
}

// TrustSource accepts that a type's new remote provider has the same people under the same ids. See [NamedProvider].
func (r *Repository) TrustSource(ctx context.Context, authenticationType string) error {
	_, err := r.admin().TrustSource(ctx, authenticationType)
	return coded(err, ErrStorage)
}

// ForgetSource deletes the stored links of a backend or a type, and ends their users' sessions. The users stay.
func (r *Repository) ForgetSource(ctx context.Context, name string) error {
	_, err := r.admin().ForgetSource(ctx, name)
	return coded(err, ErrStorage)
}

// ForgetFailures lifts the count of whoever has failed to log in under this name, and returns how many failures
// there were. It is for people who are no user here. For a user, [Repository.UpdateUser] does it.
func (r *Repository) ForgetFailures(ctx context.Context, name string) (forgotten int, err error) {
	forgotten, err = r.admin().ForgetFailures(ctx, name)
	return forgotten, coded(err, ErrStorage)
}

// SignIn is a session as an administrator sees it.
type SignIn struct {
	User               User
	AuthenticationType string
	Since              time.Time
	// Until is when it ends unless a token is refreshed.
	Until time.Time
	// Address is the one that the login came from, if that is known.
	Address string
	// Applications holds the client ids of those that have a token that works, or can be refreshed.
	Applications []string
}

// SignedIn yields the sessions that still let someone in: one user's, or everybody's if guid is empty.
// They come in no useful order. An error ends the sequence.
func (r *Repository) SignedIn(ctx context.Context, guid string) iter.Seq2[SignIn, error] {
	return func(yield func(SignIn, error) bool) {
		grant.SignedIn(ctx, r.inside, guid)(func(s grant.SignIn, err error) bool {
			user, err := r.userOr(s.User, err)
			return yield(SignIn{user, s.AuthenticationType, s.Since, s.Until, s.Address, s.Applications}, err)
		})
	}
}
