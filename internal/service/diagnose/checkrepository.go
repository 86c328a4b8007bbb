package diagnose

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/gamclient"
)

func (r *Rehearsal) checkRepository(ctx context.Context, report reporter) {
	if err := r.openRepository(ctx); err != nil {
		const hint = "check database: its folder must exist and be writable, or its user be allowed to create tables"
		report.fail("database", err, cmp.Or(backends.NetworkHint(err), hint))
		return
	}
	where := "the PostgreSQL database"
	if database := r.Config.Repository.Database; database.Driver != gamclient.PostgreSQL {
		where = "the file " + database.DSN
	}
	switch r.databaseState {
	case gamclient.DatabaseNew:
		report.warn("database",
			"%s is new: gambridge serve will create an empty repository there. That is normal the first time. "+
				"If you have a repository already, dsn is wrong", where)
	case gamclient.DatabaseOutdated:
		report.warn("database",
			"%s is from an earlier release, and gambridge serve will upgrade it; run gambridge backup FILE first. "+
				"The repository's GUID is %s", where, r.Repository.GUID())
		return
	default:
		report.ok("database", "the repository's GUID is %s", r.Repository.GUID())
	}
	if len(r.Config.Repository.AuthenticationTypes) > 0 {
		return
	}
	for user, err := range r.Repository.Users(ctx) {
		if err != nil {
			report.fail("users", err, "the database may be damaged; see gambridge restore")
			return
		}
		if user.HasPassword && !user.Blocked && !user.Inactive {
			return
		}
	}
	if r.Config.IDP != nil || len(r.Backends) == 0 {
		r.reportNobody(report, "users", "it has no authentication_types, and no local user with a password",
			"add a type, or run gambridge user add NAME")
	}
}

// checkIdentification finds a type at which people must type an email, and whose backends find nobody by one.
func (r *Rehearsal) checkIdentification(ctx context.Context, samples []sample, report Report) {
	if r.Config.Repository.Identification != gamclient.ByEmail {
		return
	}
	for _, t := range r.Config.Repository.AuthenticationTypes {
		chain := r.Config.Repository.Chains[t.Name].Backends
		own := slices.DeleteFunc(slices.Clone(samples), func(s sample) bool {
			return !slices.Contains(chain, s.backend.Name)
		})
		isConclusive := len(own) == len(chain) && len(own) > 0 &&
			!slices.ContainsFunc(own, func(s sample) bool { return s.admitted() == 0 })
		if isConclusive && !slices.ContainsFunc(own, func(s sample) bool { return s.findsByEmail(ctx) }) {
			report.about(t.Name).fail("identification",
				errors.New("people must type their email, and nobody who was tried is found by it"),
				"let user_query or user_filter compare the email too, or change identification")
		}
	}
}

// reportNobody reports that nobody can use the repository. That is only a warning if there are endpoints to use.
func (r *Rehearsal) reportNobody(report reporter, name, cause, fix string) {
	if len(r.Config.Endpoints) > 0 {
		report.warn(name, "%s, so nobody can use single sign-on; %s", cause, fix)
		return
	}
	report.fail(name, errors.New(cause+", so nobody can log in"), fix)
}

// checkApplications warns of each setting that keeps roles from reaching an application. seen has the samples' roles.
func (r *Rehearsal) checkApplications(seen []string, report reporter) {
	if r.Config.IDP == nil {
		return
	}
	if len(r.Config.IDP.Applications) == 0 {
		r.reportNobody(report, "applications", "there are none", "add one to applications")
		return
	}
	settings := r.Config.Repository
	for _, t := range settings.AuthenticationTypes {
		if _, isChain := settings.Chains[t.Name]; isChain && t.Function == "" {
			report.warn("roles", "the type %s sends none to applications; set its function to authentication_and_roles, "+
				"or to only_authentication if that is meant", t.Name)
		}
	}
	switch {
	case len(settings.Roles) == 0:
		report.warn("roles",
			"repository has no roles, so nobody gets any; list them as in roles: [{name: Sales, external_id: sales}]")
	case len(seen) > 0 && !slices.ContainsFunc(seen, r.isRole):
		report.warn("roles", "no external_id in the repository's roles is one that the people tried have: %s",
			strings.Join(seen[:min(len(seen), 10)], ", "))
	}
	for _, role := range settings.Roles {
		if role.ExternalID == "" {
			report.warn("roles", "%s has no external_id, by which sources and applications know a role", role.Name)
		}
	}
	for _, application := range r.Config.IDP.Applications {
		if !getsRoles(application) {
			report.warn("roles", "%s gets none; if it needs them, add %s to its scopes",
				application.ClientID, rolesScopeOf(application))
		}
		if len(application.RedirectURIs) > 0 && len(application.AfterSignOutURIs) == 0 {
			report.warn("sign-out", "%s has no after_sign_out_uris, so people are signed out but not taken back to it",
				application.ClientID)
		}
	}
}
