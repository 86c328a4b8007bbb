package idp

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/base/loopback"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const (
	minSecretLength     = 32
	defaultRefreshGrace = 30 * time.Second
	// maxRenewals is what the two bytes of a token's step can count.
	maxRenewals = 60_000
)

// Config describes a provider.
type Config struct {
	// URL is the address that browsers use. The routes are below its path.
	URL string
	// Secret signs every token and cookie, and has at least 32 characters.
	// Instances that share a database share it. Changing it voids all tokens.
	Secret string
	// TokenLifetime is 30 min when zero.
	TokenLifetime time.Duration
	// MaxRenewals is how often a token can be refreshed. Zero gives no refresh tokens.
	MaxRenewals int
	// RenewOpenIDByTime frees grants of OpenID Connect from MaxRenewals. Such a grant can be refreshed any number of
	// times, for 30 days after its sign-in.
	RenewOpenIDByTime bool
	// RefreshGrace is how long a refresh token that has been used still gets the same new tokens. After that, another use
	// counts as a theft. Zero means 30 s, and a negative value means no grace.
	RefreshGrace time.Duration
	Applications []Application
	// Language serves a browser that asks for none of the three. Empty means English.
	Language contract.Language
	// AllowPlaintext accepts http:// addresses beyond loopback.
	AllowPlaintext bool

	LoginPage LoginPage
	// PasswordURL is a page for changing passwords, which the login page links to. It gets the way back as back=.
	PasswordURL string
	// PasswordTypes are the authentication types whose passwords that page changes, beside the local one.
	PasswordTypes []string
	// PasswordBackends, unless nil, names the backends of those types whose passwords that page changes.
	PasswordBackends []string
	// HTTPClient posts logout tokens. It is optional.
	HTTPClient *http.Client
	// Logger gets a line for each sign-in, token, sign-out and refusal. Nil logs nothing.
	Logger *slog.Logger
	// Now is the clock. Nil means time.Now.
	Now func() time.Time
}

// Validate reports every mistake.
func (c Config) Validate() error {
	var problems []error
	fail := func(format string, args ...any) { problems = append(problems, fmt.Errorf(format, args...)) }
	if err := c.checkURL(c.URL); err != nil {
		fail("url: %w", err)
	} else if strings.ContainsAny(c.URL, "?{}% ") || !strings.HasPrefix(c.URL, "http") {
		fail("url: it is a plain http or https address, without a query")
	}
	if len(c.Secret) < minSecretLength {
		fail("secret: it needs %d characters or more, such as the output of gambridge new-secret", minSecretLength)
	}
	if c.TokenLifetime != 0 && c.TokenLifetime < time.Second {
		fail("token_lifetime: it is at least 1s")
	}
	if c.MaxRenewals < 0 || c.MaxRenewals > maxRenewals {
		fail("max_renewals: it is from 0 to %d", maxRenewals)
	}
	if _, err := ui.Picture(c.LoginPage.Logo); err != nil {
		fail("login_page: logo_file: %w", err)
	}
	for i, app := range c.Applications {
		if slices.ContainsFunc(c.Applications[:i], func(other Application) bool { return other.ClientID == app.ClientID }) {
			fail("applications: %s: that client_id is used twice", app.ClientID)
		}
		for _, err := range c.checkApplication(app) {
			fail("applications: %s: %w", app.ClientID, err)
		}
	}
	return errors.Join(problems...)
}

func (c Config) checkURL(address string) error {
	parsed, err := url.Parse(address)
	if err != nil || parsed.User != nil || strings.ContainsAny(address, "#*") {
		return fmt.Errorf("%q must be an exact address, with no user, fragment or wildcard", address)
	}
	if strings.Contains(parsed.Scheme, ".") {
		return nil // A native application's own scheme, as in RFC 8252.
	}
	if parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" {
		return fmt.Errorf("%q must start with https:// and a host", address)
	}
	if parsed.Scheme == "http" && !c.AllowPlaintext && !loopback.Is(parsed.Hostname()) {
		return fmt.Errorf("%s would carry credentials in the clear; use https://, or set allow_plaintext", address)
	}
	return nil
}

// settings returns a valid configuration as the flow reads it, with its defaults filled in.
func (c Config) settings() flow.Settings {
	s := flow.Settings{
		URL: c.URL, Secret: c.Secret,
		MaxRenewals: c.MaxRenewals, Texts: c.LoginPage.texts(c.Language), HideLocal: c.LoginPage.HideLocal,
		PasswordURL: c.PasswordURL, PasswordTypes: c.PasswordTypes, PasswordBackends: c.PasswordBackends,
		RenewOpenIDByTime: c.RenewOpenIDByTime, RefreshGrace: cmp.Or(c.RefreshGrace, defaultRefreshGrace),
		HTTPClient: c.HTTPClient,
		Logger:     cmp.Or(c.Logger, slog.New(slog.DiscardHandler)), Now: c.Now,
	}
	if s.Now == nil {
		s.Now = time.Now
	}
	for _, app := range c.Applications {
		app.TokenLifetime = cmp.Or(app.TokenLifetime, c.TokenLifetime, defaultTokenLifetime)
		s.Applications = append(s.Applications, app.inside())
	}
	return s
}

// LoginPage makes the pages a site's own.
type LoginPage struct {
	// HideLocal leaves the local type out of the form, unless it is the only type or a request names it.
	// Local users can still log in.
	HideLocal bool
	// Logo stands on every page. It is a PNG, JPEG, GIF, WebP or SVG file of at most 256 KiB.
	Logo     []byte
	Messages map[contract.Language]Messages
}

// Messages are plain text. An empty one leaves the usual text.
type Messages struct {
	// Heading, Notice and Username are the form's title, a paragraph below it, and the label of its first field.
	Heading, Notice, Username string
	// These say why a login was refused.
	WrongPassword, Inactive, Locked, PasswordExpired, Unavailable, Misconfigured string
}

func (l LoginPage) texts(fallback contract.Language) ui.Catalog {
	own := map[contract.Language]ui.Messages{}
	for language, messages := range l.Messages {
		own[language] = ui.Messages(messages)
	}
	logo, _ := ui.Picture(l.Logo) // Validate has passed it.
	return ui.NewCatalog(fallback, logo, own)
}
