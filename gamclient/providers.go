package gamclient

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/gambridge/gambridge/contract"
)

// Identity is a person as a provider describes them.
type Identity struct {
	// GUID is used only by KindGAMRemote.
	GUID       string
	ExternalID string
	// Name is empty if the provider's user name is not mapped.
	Name  string
	Email string
	// EmailUnverified is set if the provider says so. Such an email never matches a user.
	EmailUnverified bool
	FirstName       string
	LastName        string
	Properties      []contract.Property
	Attributes      []contract.Attribute
	// Roles holds external ids.
	Roles           []string
	ApplicationData string
	// Authenticated is when the provider last checked the person, if it says.
	Authenticated time.Time
	// SecondFactor says that the provider has reported a second factor for this login.
	SecondFactor bool
	// SignOutHint is what a [SignOutForwarder] needs to end this session at the provider. It may be a token.
	SignOutHint string
	// SignOutSubject and SignOutSession are the provider's names for the person and for this login, as a later
	// [RemoteSignOut] gives them. Only their digests are stored.
	SignOutSubject, SignOutSession string
	// ExactID is the provider's id letter for letter, where ExternalID shows it in lower case, as GAM does for SAML.
	ExactID string
	// Issuer names the provider, where only the sign-in tells that. See [NamedProvider].
	Issuer string
}

// NamedProvider is a remote provider that knows its own name, such as an OpenID issuer. An id means a person only at
// one provider. So once the name changes, sign-ins are refused until [Repository.TrustSource] or
// [Repository.ForgetSource] is called.
type NamedProvider interface {
	// ProviderName asks no server. It returns "" if the name is known only at a sign-in, as [Identity].Issuer.
	ProviderName() string
}

func (t AuthenticationType) issuer() string {
	for _, provider := range []any{t.VisitProvider, t.RedirectProvider, t.PasswordProvider} {
		if named, is := provider.(NamedProvider); is {
			return named.ProviderName()
		}
	}
	return ""
}

// PasswordProvider is a remote provider that is given the password. It refuses with a [Code].
type PasswordProvider interface {
	IdentifyPassword(ctx context.Context, login contract.Login) (Identity, error)
}

// RedirectProvider is a remote provider that the browser visits. verifier is the PKCE code verifier.
type RedirectProvider interface {
	AuthorizationURL(callback, state, verifier string) string
	IdentifyCode(ctx context.Context, callback, code, verifier string) (Identity, error)
}

// CallbackProvider is a RedirectProvider that reads the callback's query itself, because its code or its errors
// come in a form of their own. The caller has checked the state.
type CallbackProvider interface {
	IdentifyCallback(ctx context.Context, callback string, query url.Values, verifier string) (Identity, error)
}

// VisitProvider is a remote provider that the browser visits, and that may first have to be looked up.
type VisitProvider interface {
	// Begin returns the address to send the browser to. For a form, the address is followed by #post: and the encoded
	// fields. So is any other address that a provider returns.
	Begin(ctx context.Context, visit Visit) (string, error)
	// Finish reads what the browser has brought back. The caller checks the state, and that it works once.
	Finish(ctx context.Context, visit Visit, reply url.Values) (Identity, error)
}

// Visit is one visit to a remote provider.
type Visit struct {
	// Callback is where the browser returns after a sign-in, and SignedOutURL after a sign-out.
	Callback, SignedOutURL string
	// MetadataURL is where our SAML metadata is published.
	MetadataURL string
	// BackChannelURL takes an OpenID provider's logout tokens.
	BackChannelURL string
	State          string
	// Verifier is a secret of this visit, for PKCE. It is empty when the reply comes by POST, without cookies.
	Verifier string
	// Fresh asks the provider not to rely on an earlier login.
	Fresh bool
	// Memos and Logger may be nil.
	Memos  Memos
	Logger *slog.Logger
}

// SignOutForwarder is a provider that can end its own session too.
type SignOutForwarder interface {
	// SignOutURL returns the address that does, or "" if the provider has none. hint is that of the [Identity].
	SignOutURL(ctx context.Context, visit Visit, hint string) (string, error)
}

// SignOutReceiver is a provider that tells us when someone has signed out there.
type SignOutReceiver interface {
	// ReadSignOut verifies the provider's request, whose form has been parsed.
	ReadSignOut(ctx context.Context, visit Visit, request *http.Request) (RemoteSignOut, error)
}

// RemoteSignOut is a provider's verified word that someone has signed out there.
type RemoteSignOut struct {
	// Subject and Sessions select logins by SignOutSubject and SignOutSession of their [Identity]. One of the two may be
	// empty.
	Subject  string
	Sessions []string
	// MessageID, if set, makes the message work only once. The provider must refuse the message after Expires.
	MessageID string
	Expires   time.Time
	// ReturnURL is where the browser goes afterwards. It is empty if there is no such address.
	ReturnURL string
	// ReturnURLIfUnknown, if set, replaces ReturnURL when no stored login fits. It is for a message that nothing but its
	// knowledge of a login verifies.
	ReturnURLIfUnknown string
}
