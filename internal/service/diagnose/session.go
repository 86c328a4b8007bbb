package app

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/base/names"
)

func (r *Rehearsal) tellUser(ctx context.Context, session gamclient.Session, tell Tell) {
	user, step := session.User, "type "+session.AuthenticationType
	if stored, err := r.Repository.FindUser(ctx, user.GUID, ""); err != nil {
		tell.say(step, "the first login would create the %s user %s", user.AuthenticationType, user.Name)
	} else {
		tell.say(step, "it is the %s user %s (%s)", stored.AuthenticationType, stored.Name, stored.GUID)
	}
	switch {
	case session.SecondFactor && user.Enrolled.IsZero():
		tell.say(step, "they would have to set up a second factor")
	case session.SecondFactor:
		tell.say(step, "they would be asked for the code of their second factor")
	}
}

// tellRoles names the step at which a role of the source is lost. source may be nil.
func (r *Rehearsal) tellRoles(session gamclient.Session, source *askedOnce, tell Tell) {
	var held, sent []string
	for _, role := range session.User.Roles {
		held = append(held, role.Name)
	}
	tell.say("roles", "in the repository: %s", listed(held))
	if source != nil {
		sent = source.result.User.Roles
	}
	settings := r.Config.Repository
	takesRoles := slices.ContainsFunc(settings.AuthenticationTypes, func(t gamclient.AuthenticationType) bool {
		return t.Name == session.AuthenticationType && t.Function == gamclient.AuthenticationAndRoles
	})
	if len(sent) > 0 && !takesRoles {
		tell.warn("roles", "the backend's are not used (%s); set function: authentication_and_roles on the type %s",
			listed(sent), session.AuthenticationType)
	}
	if unknown := slices.DeleteFunc(slices.Clone(sent), r.isRole); len(unknown) > 0 {
		tell.warn("roles", "left out, since roles in repository has no such external_id: %s", listed(unknown))
	}
}

func (r *Rehearsal) isRole(externalID string) bool {
	return slices.ContainsFunc(r.Config.Repository.Roles, func(role gamclient.Role) bool {
		return names.Composed(role.ExternalID) == names.Composed(externalID)
	})
}

func (r *Rehearsal) tellApplications(ctx context.Context, session gamclient.Session, tell Tell) {
	if r.Config.IDP == nil {
		return
	}
	for _, application := range r.Config.IDP.Applications {
		step, rules := "application "+application.ClientID, application.Application
		rules.Scopes = gamScopesOf(application)
		info, err := r.Repository.UserInfo(ctx, rules, session, rules.Scopes)
		if err != nil {
			tell(backends.Step{Name: step, Err: err, Hint: "correct its scopes"})
			continue
		}
		// The rest of the profile is not what keeps people out, and would hide what does.
		told, _ := json.Marshal(gamclient.UserInfo{Username: info.Username, Email: info.Email, Roles: info.Roles})
		tell.say(step, "with the scopes %s it gets %s", listed(application.Scopes), told)
		if len(session.User.Roles) > 0 && !getsRoles(application) {
			tell.warn(step, "it gets no roles; add %s to its scopes", rolesScopeOf(application))
		}
	}
}

// gamScopesOf puts GAM's scopes in place of OpenID Connect's that release the same.
func gamScopesOf(application idp.Application) (scopes gamclient.Scopes) {
	alike := map[string]gamclient.Scopes{
		"openid": {"user_guid"}, "profile": {"user_username"}, "email": {"user_email", "user_verified_email"},
		"roles": {gamclient.ScopeRoles}, "phone": {"user_phone"}, "address": {"user_address"},
	}
	for _, scope := range application.Scopes {
		if same, isOpenID := alike[scope]; isOpenID {
			scopes = append(scopes, same...)
		} else if (gamclient.Scopes{gamclient.ScopeFullControl}).Check(gamclient.Scopes{scope}) == nil {
			scopes = append(scopes, scope)
		}
	}
	return scopes
}

func getsRoles(application idp.Application) bool {
	return gamScopesOf(application).Check(gamclient.Scopes{gamclient.ScopeRoles}) == nil
}

func rolesScopeOf(application idp.Application) string {
	if slices.Contains(application.Scopes, "openid") {
		return "roles"
	}
	return gamclient.ScopeRoles
}
