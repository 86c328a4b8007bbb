package diagnose

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/names"
)

const tryLogin = "only a real login can tell more: gambridge login NAME"

// CheckUser traces a name through every endpoint and through the repository, as far as that goes without a password.
func (r *Rehearsal) CheckUser(ctx context.Context, name string, to Report) {
	report := to.about(OneLine(name))
	traced := backends.WithTrace(ctx, func(step, detail string) {
		if step == "note" {
			report.warn(step, "%s", detail)
		} else if step != "backend" {
			report.ok(step, "%s", detail)
		}
	})
	endpoints := r.Config.Endpoints
	if all, err := r.Config.Endpoint(""); len(endpoints) == 0 && err == nil {
		endpoints = append(endpoints, all)
	}
	login := contract.Login{Name: strings.TrimSpace(name), Password: "unused", Version: contract.Version2}
	isKnown, causes := false, []string{"nobody has that name"}
	for _, settings := range endpoints {
		settings.HideUnknownUsers = false
		endpoint, err := r.Endpoint(settings)
		if err != nil {
			report.fail("endpoint", err, "")
			continue
		}
		sent := login
		sent.Name = gamlimit.AsSent(name)
		if result := contract.Answer(traced, endpoint.Chain, sent); result.Status == contract.StatusUnknownUser {
			causes = append(causes, result.Cause)
		} else {
			isKnown = true
			r.reportAnswer(settings.Name, result, report)
		}
	}
	if !r.traceRepository(traced, "", login, report) && !isKnown {
		report.fail("account", errors.New(strings.Join(slices.Compact(causes), "; ")),
			"check its spelling. In a directory, check base_dn, domains and user_filter; in a table, user_query")
	}
}

func (r *Rehearsal) reportAnswer(endpoint string, result contract.Result, report reporter) {
	name := "at " + endpoint
	for _, note := range result.Notes {
		report.warn(name, "%s", note)
	}
	switch {
	case result.Status == contract.StatusOK:
		report.ok(name, "the right password gives status 1 from %s, with the code %s and the roles: %s",
			result.Backend, result.User.Code, listed(result.User.Roles))
	case r.needsPassword(result.Backend):
		report.warn(name, "%s has no service account, so %s", result.Backend, tryLogin)
	default:
		report.fail(name,
			fmt.Errorf("even the right password gives status %d %s: %s", result.Status, result.Status, result.Cause),
			cmp.Or(statusFixes[result.Status], "change that account in the directory or the table"))
	}
}

var statusFixes = map[contract.Status]string{
	contract.StatusUnavailable:   "see the lines about that backend above",
	contract.StatusThrottled:     "wait, or run gambridge user unblock NAME",
	contract.StatusMisconfigured: "correct the setting or the stored value that this names",
}

func (r *Rehearsal) needsPassword(backend string) bool {
	source, isKnown := r.sources[backend]
	return isKnown && errors.Is(source.err, contract.ErrCannotRecheck)
}

// traceRepository applies the repository's rules to a login through one type, or else through each that takes it
// to a backend or to a local user. It reports whether any of them knows the name.
func (r *Rehearsal) traceRepository(ctx context.Context, only string, login contract.Login, report reporter) bool {
	if r.Repository == nil {
		return false
	}
	if only != "" {
		return r.traceType(ctx, only, login, report, true)
	}
	isKnown := false
	for _, t := range r.Repository.AuthenticationTypes() {
		if _, isChain := r.Config.Repository.Chains[t.Name]; isChain {
			isKnown = r.traceType(ctx, t.Name, login, report, false) || isKnown
		}
	}
	switch {
	case isKnown || r.wasPasswordSent():
		return isKnown
	case !r.checksPasswords:
		return r.traceStoredUser(ctx, login.Name, report)
	}
	return r.traceType(ctx, gamclient.Local, login, report, false)
}

func (r *Rehearsal) traceType(
	ctx context.Context, name string, login contract.Login, report reporter, wasAskedFor bool,
) (isKnown bool) {
	session, err := r.Repository.Login(ctx, gamclient.Credentials{
		AuthenticationType: name, Name: login.Name, Password: login.Password, Parameters: login.Parameters,
	})
	chain, isChain := r.Config.Repository.Chains[name]
	source := r.answeredIn(chain.Backends)
	isUnknown := source == nil &&
		(errors.Is(err, gamclient.ErrUserUnknown) || isChain && errors.Is(err, gamclient.ErrWrongCredentials))
	switch {
	case (isUnknown || errors.Is(err, errPasswordSent)) && !wasAskedFor:
		return false
	case source != nil && errors.Is(source.err, contract.ErrCannotRecheck):
		report.warn("type "+name, "its backend has no service account, so %s", tryLogin)
	case errors.Is(err, gamclient.ErrUserUnknown) && !wasAskedFor && len(r.Config.Endpoints) > 0:
		report.warn("type "+name, "this name works only at an endpoint: %v", err)
	case err != nil:
		report.fail("type "+name, fmt.Errorf("the repository refuses: %w", err),
			"do what that says; docs/errors.md explains each error")
	default:
		r.reportSession(ctx, session, source, report)
	}
	return true
}

// traceStoredUser shows a local user, or one of a remote provider, as they were last stored.
func (r *Rehearsal) traceStoredUser(ctx context.Context, name string, report reporter) (isKnown bool) {
	user, err := r.Repository.FindUser(ctx, name, "")
	_, isChain := r.Config.Repository.Chains[user.AuthenticationType]
	isLocal := user.AuthenticationType == gamclient.Local
	switch {
	case errors.Is(err, gamclient.ErrUserUnknown), isChain:
		return false
	case err != nil:
		report.fail("user", err, "give the GUID in place of the name")
	case user.Blocked || user.Inactive:
		report.fail("user", errors.New("it is blocked or inactive"),
			"run gambridge user unblock, or gambridge user activate")
	case isLocal && !user.HasPassword && !r.isImpersonated(gamclient.Local):
		report.fail("user", errors.New("it has no password"), "run gambridge user set-password")
	default:
		session := gamclient.Session{
			User: user, AuthenticationType: user.AuthenticationType, SecondFactor: !user.Enrolled.IsZero(),
		}
		if isLocal && user.HasPassword {
			report.ok("password", "stored as Argon2id")
		} else {
			report.warn("password", "another service checks it, so this is the user as they were last stored")
		}
		r.reportSession(ctx, session, nil, report)
	}
	return true
}

// isImpersonated reports whether a type that cannot be asked without a password logs people in as this type's users.
func (r *Rehearsal) isImpersonated(name string) bool {
	return slices.ContainsFunc(r.Config.Repository.AuthenticationTypes, func(t gamclient.AuthenticationType) bool {
		_, isChain := r.Config.Repository.Chains[t.Name]
		return t.Impersonate == name && !isChain
	})
}

// reportSession reports who a session's user is, their roles, and what each application gets. source may be nil.
func (r *Rehearsal) reportSession(
	ctx context.Context, session gamclient.Session, source *cachedSource, report reporter,
) {
	user, step := session.User, "type "+session.AuthenticationType
	if stored, err := r.Repository.FindUser(ctx, user.GUID, ""); err != nil {
		report.ok(step, "the first login would create the %s user %s", user.AuthenticationType, user.Name)
	} else {
		report.ok(step, "it is the %s user %s (%s)", stored.AuthenticationType, stored.Name, stored.GUID)
	}
	switch {
	case session.SecondFactor && user.Enrolled.IsZero():
		report.ok(step, "they would have to set up a second factor")
	case session.SecondFactor:
		report.ok(step, "they would be asked for the code of their second factor")
	}
	r.reportRoles(session, source, report)
	r.reportApplications(ctx, session, report)
}

// reportRoles names the step at which a role of the source is lost.
func (r *Rehearsal) reportRoles(session gamclient.Session, source *cachedSource, report reporter) {
	var held, sent []string
	for _, role := range session.User.Roles {
		held = append(held, role.Name)
	}
	report.ok("roles", "in the repository: %s", listed(held))
	if source != nil {
		sent = source.result.User.Roles
	}
	settings := r.Config.Repository
	takesRoles := slices.ContainsFunc(settings.AuthenticationTypes, func(t gamclient.AuthenticationType) bool {
		return t.Name == session.AuthenticationType && t.Function == gamclient.AuthenticationAndRoles
	})
	if len(sent) > 0 && !takesRoles {
		report.warn("roles", "the backend's are not used (%s); set function: authentication_and_roles on the type %s",
			listed(sent), session.AuthenticationType)
	}
	if unknown := slices.DeleteFunc(slices.Clone(sent), r.isRole); len(unknown) > 0 {
		report.warn("roles", "left out, since roles in repository has no such external_id: %s", listed(unknown))
	}
}

func (r *Rehearsal) isRole(externalID string) bool {
	return slices.ContainsFunc(r.Config.Repository.Roles, func(role gamclient.Role) bool {
		return names.Composed(role.ExternalID) == names.Composed(externalID)
	})
}
