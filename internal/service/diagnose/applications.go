package diagnose

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/base/invisible"
	"github.com/gambridge/gambridge/internal/identity/access"
)

// reportApplications gives each application's verdict on a session, and what the application is told.
func (r *Rehearsal) reportApplications(ctx context.Context, session gamclient.Session, report reporter) {
	if r.Config.IDP == nil {
		return
	}
	for _, application := range r.Config.IDP.Applications {
		step, rules := "application "+application.ClientID, application.Application
		if !isForPeople(application) {
			continue
		}
		switch refusal := application.MayEnter(session); {
		case errors.Is(refusal, gamclient.ErrNotAllowed):
			report.warn(step, "refused: %v", refusal)
			continue
		case refusal != nil:
			report.ok(step, "allowed after a second factor, which this application requires")
		case len(application.AllowedRoles) > 0:
			report.ok(step, "allowed: they have one of its allowed_roles (%s)", listed(application.AllowedRoles))
		}
		rules.Scopes = gamScopesOf(application)
		info, err := r.Repository.UserInfo(ctx, rules, session, rules.Scopes)
		if err != nil {
			report.fail(step, err, "correct its scopes")
			continue
		}
		// The rest of the profile is not what keeps people out, and would hide what does.
		shown, _ := json.Marshal(gamclient.UserInfo{Username: info.Username, Email: info.Email, Roles: info.Roles})
		report.ok(step, "with the scopes %s it gets %s", listed(application.Scopes), invisible.EscapeJSON(shown))
		if len(session.User.Roles) > 0 && !getsRoles(application) {
			report.warn(step, "it gets no roles; add %s to its scopes", rolesScopeOf(application))
		}
	}
}

// isForPeople is false for an application that only gets tokens for itself.
func isForPeople(application idp.Application) bool {
	return len(application.RedirectURIs) > 0 || application.PasswordGrant
}

// gamScopesOf puts GAM's scopes in place of OpenID Connect's that release the same.
func gamScopesOf(application idp.Application) gamclient.Scopes {
	own := slices.DeleteFunc(slices.Clone(application.Scopes), access.IsOpenIDScope)
	return append(own, access.InGAMsTerms(application.Scopes)...)
}

func getsRoles(application idp.Application) bool {
	return gamScopesOf(application).Check(gamclient.Scopes{gamclient.ScopeRoles}) == nil ||
		slices.ContainsFunc(application.Claims, func(claim idp.Claim) bool { return claim.Attribute == "" })
}

func rolesScopeOf(application idp.Application) string {
	if slices.Contains(application.Scopes, "openid") {
		return "roles"
	}
	return gamclient.ScopeRoles
}
