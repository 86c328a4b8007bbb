package diagnose

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/factor"
	"github.com/gambridge/gambridge/internal/source"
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
	default:
		report.ok("database", "the repository's GUID is %s", r.Repository.GUID())
	}
	r.checkSources(ctx, report)
	r.checkStoredFactors(ctx, report)
	r.checkLogouts(ctx, report)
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

// checkSources reports each source whose stored links wait for a decision. Another issuer refuses all sign-ins of its
// type, so that is a failure.
func (r *Rehearsal) checkSources(ctx context.Context, report reporter) {
	sources, err := r.Admin().StoredSources(ctx)
	if err != nil {
		report.fail("sources", err, "the database may be damaged; see gambridge restore")
	}
	for _, stored := range sources {
		if name, isType := source.Name(stored.Name); isType && stored.IsConfigured {
			stored.Problem = identity.IssuerProblem(stored.Source, r.currentIssuer(ctx, name))
		}
		switch {
		case stored.Problem == nil:
		case stored.IsConfigured:
			report.fail("sources", stored.Problem, "sign-ins through that type are refused until you run one of these")
		default:
			report.warn("sources", "%v", stored.Problem)
		}
	}
}

// currentIssuer also fetches a SAML provider's metadata. The provider's own check reports a failure of that.
func (r *Rehearsal) currentIssuer(ctx context.Context, authenticationType string) string {
	for _, t := range r.Config.Repository.AuthenticationTypes {
		if provider, isSAML := t.VisitProvider.(*remote.SAML); isSAML && t.Name == authenticationType {
			if metadata, err := provider.Check(ctx); err == nil {
				return metadata.EntityID
			}
		}
	}
	return r.Admin().IssuerOf(source.OfType(authenticationType))
}

// checkLogouts warns of each application that has not been told of sessions that have ended.
func (r *Rehearsal) checkLogouts(ctx context.Context, report reporter) {
	counts, err := r.UndeliveredLogouts(ctx)
	if err != nil {
		report.fail("sign-out", err, "the database may be damaged; see gambridge restore")
	}
	for _, count := range counts {
		if count.Waiting+count.GivenUp > 0 {
			report.warn("sign-out", "%s has undelivered logouts: %d waiting, and %d given up within the last day; "+
				"check that gambridge is running and can reach its backchannel_logout_uri",
				count.ClientID, count.Waiting, count.GivenUp)
		}
	}
}

func (r *Rehearsal) checkStoredFactors(ctx context.Context, report reporter) {
	steps := factor.Steps{Repository: identity.Of(r.Repository)}
	if steps.Secret == "" {
		return
	}
	switch unreadable, err := steps.CountUnreadable(ctx); {
	case err != nil:
		report.fail("second factor", err, "the database may be damaged; see gambridge restore")
	case unreadable > 0:
		report.warn("second factor", "the stored second factors of %d users cannot be read with this idp secret, so only "+
			"their recovery codes work; put the old secret back, or run gambridge user reset-second-factor for each",
			unreadable)
	}
}

// checkSecondFactorRoles finds a role that asks nobody for a code, because the sources spell it differently. seen has
// the samples' roles.
func (r *Rehearsal) checkSecondFactorRoles(samples []sample, seen []string, report reporter) {
	settings := r.Config.Repository
	rolesComeFromBackends := slices.ContainsFunc(settings.AuthenticationTypes, func(t gamclient.AuthenticationType) bool {
		_, isChain := settings.Chains[t.Name]
		return isChain && t.Function == gamclient.AuthenticationAndRoles
	})
	if !rolesComeFromBackends || len(samples) == 0 || r.Repository == nil {
		return
	}
	roles := identity.Of(r.Repository).Roles
	for _, name := range settings.SecondFactorRoles {
		role, _ := roles.ByName(name)
		if role.Name != settings.DefaultRole && !slices.ContainsFunc(seen, func(id string) bool {
			had, _ := roles.ByExternalID(id)
			return had == role
		}) {
			report.warn("second factor", "nobody who was tried has the role %s, so it may ask nobody for a code. Its "+
				"external_id is %q, and the people tried have: %s", name, role.ExternalID, listed(seen[:min(len(seen), 10)]))
		}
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
		if isForPeople(application) && !getsRoles(application) {
			report.warn("roles", "%s gets none; if it needs them, add %s to its scopes",
				application.ClientID, rolesScopeOf(application))
		}
		if len(application.RedirectURIs) > 0 && len(application.AfterSignOutURIs) == 0 {
			report.warn("sign-out", "%s has no after_sign_out_uris, so people are signed out but not taken back to it",
				application.ClientID)
		}
	}
}
