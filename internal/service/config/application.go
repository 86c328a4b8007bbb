package config

import (
	"cmp"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/identity/access"
)

// readApplication takes the provider's sign_out_mode.
func (c *Config) readApplication(a *section, mode gamclient.SignOutMode) idp.Application {
	app := idp.Application{
		Application: gamclient.Application{
			ClientID: a.required("client_id"), Scopes: a.scopes(), RequireScopes: a.flag("require_scopes"),
			DoNotShareUserIDs: a.flag("do_not_share_user_ids"), GAMRemote: a.flag("gam_remote"),
		},
		Title: a.text("title"), Key: a.encryptionKey("encryption_key"),
		RedirectURIs:     a.list("redirect_uris"),
		AfterSignOutURIs: a.list("after_sign_out_uris"), SignOutURL: a.text("sign_out_url"),
		SignOutMode: a.signOutMode(), PasswordGrant: a.flag("password_grant"), RequirePKCE: a.flag("require_pkce"),
		BackChannelLogoutURI: a.text("backchannel_logout_uri"), PreviousClientSecret: a.secret("previous_client_secret"),
	}
	app.SignOutMode = cmp.Or(app.SignOutMode, mode)
	if !a.has("scopes") {
		app.Scopes = gamclient.Scopes{gamclient.ScopeUserData}
	}
	app.Public, app.ClientCredentials = a.flag("public"), a.flag("client_credentials")
	if app.ClientSecret = a.secret("client_secret"); app.ClientSecret == "" && !app.Public {
		a.failAt("client_secret", "it is missing; add it, or client_secret_env or client_secret_file")
	}
	app.TokenLifetime, app.Claims, app.AllowedRoles = a.duration("token_lifetime"), a.claims(), c.readAllowedRoles(a)
	app.RequireSecondFactor = choice(a, "second_factor", "off", "required") == "required"
	c.warnAbout(app)
	return app
}

// readAllowedRoles refuses an empty list, which could mean nobody as well as everybody.
func (c *Config) readAllowedRoles(a *section) []string {
	allowed := a.list("allowed_roles")
	if len(allowed) == 0 && a.has("allowed_roles") {
		a.failAt("allowed_roles", "name at least one role, or remove the line to let everybody in")
	}
	c.needRoles(a, "allowed_roles", allowed)
	return allowed
}

// needRoles fails unless the repository has a role for each name.
func (c *Config) needRoles(s *section, key string, wanted []string) {
	if c.Repository == nil {
		return
	}
	var known []string
	for _, role := range c.Repository.Roles {
		known = append(known, names.Composed(role.Name))
	}
	for _, name := range wanted {
		if len(known) == 0 {
			s.failAt(key, "%q is not the name of a role; list it in the repository's roles", name)
		} else if !slices.Contains(known, names.Composed(name)) {
			s.failAt(key, "%q is not the name of a role; %s", name, suggest.Fix(name, known))
		}
	}
}

func (s *section) claims() (claims []idp.Claim) {
	for _, pair := range s.pairs("claims") {
		claim := idp.Claim{Name: pair.key}
		if pair.value.kind == kindMap {
			claim.Attribute = s.sectionOf(pair.value, pair.line, pair.key).required("attribute")
		} else if pair.value.text != "roles" {
			s.fail(pair.line, "claims: %s: it is roles, or an attribute as in {attribute: Department}", pair.key)
		}
		claims = append(claims, claim)
	}
	return claims
}

func (c *Config) warnAbout(app idp.Application) {
	if app.GAMRemote && len(app.RedirectURIs) > 0 && app.SignOutURL == "" {
		c.warn("application %s has no sign_out_url, so it stays signed in when another signs out; "+
			"a GAM's ends in /oauth/gam/signout", app.ClientID)
	}
	hasServer := !app.Public && len(app.RedirectURIs) > 0 && !app.GAMRemote
	if hasServer && slices.Contains(app.Scopes, "openid") && app.SignOutURL+app.BackChannelLogoutURI == "" {
		c.warn("application %s has no backchannel_logout_uri, so its own session goes on when someone signs out "+
			"elsewhere or is blocked", app.ClientID)
	}
	if app.GAMRemote && app.RequirePKCE {
		c.warn("application %s has require_pkce, and GAM 18 was not seen to send PKCE", app.ClientID)
	}
	hasGroups := false
	for _, claim := range app.Claims {
		hasGroups = hasGroups || claim.Name == access.ScopeGroups
		if scope := access.ScopeOfOwnClaim(claim.Name); !slices.Contains(app.Scopes, scope) {
			c.warn("application %s never gets its claim %s; add %s to its scopes", app.ClientID, claim.Name, scope)
		}
	}
	if !hasGroups && slices.Contains(app.Scopes, access.ScopeGroups) {
		c.warn("application %s has the scope groups, which releases nothing; add claims: {groups: roles}", app.ClientID)
	}
}
