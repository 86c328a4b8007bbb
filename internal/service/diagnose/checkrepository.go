package app

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/gamclient"
)

func (r *Rehearsal) checkRepository(ctx context.Context, tell Tell) {
	if err := r.Open(ctx); err != nil {
		const hint = "check database: its folder must exist and be writable, or its user be allowed to create tables"
		tell(backends.Step{Name: "database", Err: err, Hint: cmp.Or(backends.NetworkHint(err), hint)})
		return
	}
	where := "the PostgreSQL database"
	if database := r.Config.Repository.Database; database.Driver != gamclient.PostgreSQL {
		where = "the file " + database.DSN
	}
	switch r.State {
	case gamclient.DatabaseNew:
		tell.warn("database",
			"%s is new: gambridge serve will create an empty repository there. That is normal the first time. "+
				"If you have a repository already, dsn is wrong", where)
	case gamclient.DatabaseOutdated:
		tell.warn("database",
			"%s is from an earlier release, and gambridge serve will upgrade it; run gambridge backup FILE first. "+
				"The repository's GUID is %s", where, r.Repository.GUID())
		return
	default:
		tell.say("database", "the repository's GUID is %s", r.Repository.GUID())
	}
	if len(r.Config.Repository.AuthenticationTypes) > 0 {
		return
	}
	for user, err := range r.Repository.Users(ctx) {
		if err != nil {
			tell(backends.Step{Name: "users", Err: err, Hint: "the database may be damaged; see gambridge restore"})
			return
		}
		if user.HasPassword && !user.Blocked && !user.Inactive {
			return
		}
	}
	if r.Config.IDP != nil || len(r.Backends) == 0 {
		r.tellNobody(tell, "users", "it has no authentication_types, and no local user with a password",
			"add a type, or run gambridge user add NAME")
	}
}

// checkIdentification finds a type at which people must type an email, and whose backends find nobody by one.
func (r *Rehearsal) checkIdentification(ctx context.Context, censuses []census, report Report) {
	if r.Config.Repository.Identification != gamclient.ByEmail {
		return
	}
	for _, t := range r.Config.Repository.AuthenticationTypes {
		chain := r.Config.Repository.Chains[t.Name].Backends
		own := slices.DeleteFunc(slices.Clone(censuses), func(c census) bool {
			return !slices.Contains(chain, c.backend.Name)
		})
		isTelling := len(own) == len(chain) && len(own) > 0 &&
			!slices.ContainsFunc(own, func(c census) bool { return c.admitted() == 0 })
		if isTelling && !slices.ContainsFunc(own, func(c census) bool { return c.findsByEmail(ctx) }) {
			report(t.Name, backends.Step{
				Name: "identification", Err: errors.New("people must type their email, and nobody who was tried is found by it"),
				Hint: "let user_query or user_filter compare the email too, or change identification",
			})
		}
	}
}

// tellNobody only warns if people can still log in at a backend.
func (r *Rehearsal) tellNobody(tell Tell, name, cause, fix string) {
	if len(r.Config.Endpoints) > 0 {
		tell.warn(name, "%s, so nobody can use single sign-on; %s", cause, fix)
		return
	}
	tell(backends.Step{Name: name, Err: errors.New(cause + ", so nobody can log in"), Hint: fix})
}

// checkApplications names each step that is missing on a role's way from a source to an application.
func (r *Rehearsal) checkApplications(seen []string, report Report) {
	if r.Config.IDP == nil {
		return
	}
	tell := report.about("idp")
	if len(r.Config.IDP.Applications) == 0 {
		r.tellNobody(tell, "applications", "there are none", "add one to applications")
		return
	}
	settings := r.Config.Repository
	for _, t := range settings.AuthenticationTypes {
		if _, isChain := settings.Chains[t.Name]; isChain && t.Function == "" {
			tell.warn("roles", "the type %s sends none to applications; set its function to authentication_and_roles, "+
				"or to only_authentication if that is meant", t.Name)
		}
	}
	switch {
	case len(settings.Roles) == 0:
		tell.warn("roles",
			"repository has no roles, so nobody gets any; list them as in roles: [{name: Sales, external_id: sales}]")
	case len(seen) > 0 && !slices.ContainsFunc(seen, r.isRole):
		tell.warn("roles", "no external_id in the repository's roles is one that the people tried have: %s",
			strings.Join(seen[:min(len(seen), 10)], ", "))
	}
	for _, role := range settings.Roles {
		if role.ExternalID == "" {
			tell.warn("roles", "%s has no external_id, by which sources and applications know a role", role.Name)
		}
	}
	for _, application := range r.Config.IDP.Applications {
		if !getsRoles(application) {
			tell.warn("roles", "%s gets none; if it needs them, add %s to its scopes",
				application.ClientID, rolesScopeOf(application))
		}
		if len(application.RedirectURIs) > 0 && len(application.AfterSignOutURIs) == 0 {
			tell.warn("sign-out", "%s has no after_sign_out_uris, so people are signed out but not taken back to it",
				application.ClientID)
		}
	}
}
