package app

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
)

// Tell gets each step of a person's way.
type Tell func(backends.Step)

func (tell Tell) say(name, format string, args ...any) {
	tell(backends.Step{Name: name, Detail: fmt.Sprintf(format, args...)})
}

func (tell Tell) warn(name, format string, args ...any) {
	tell(backends.Step{Name: name, Detail: fmt.Sprintf(format, args...), Unwise: true})
}

// CheckUser follows a name through every endpoint and through the repository, as far as that goes without a password.
func (r *Rehearsal) CheckUser(ctx context.Context, name string, tell Tell) {
	traced := backends.WithTrace(ctx, func(step, detail string) {
		if step == "note" {
			tell.warn(step, "%s", detail)
		} else if step != "backend" {
			tell.say(step, "%s", detail)
		}
	})
	endpoints := r.Config.Endpoints
	if all, err := r.Config.Endpoint(""); len(endpoints) == 0 && err == nil {
		endpoints = append(endpoints, all)
	}
	login := contract.Login{Name: strings.TrimSpace(name), Password: "unused", Version: contract.Version2}
	isKnown, causes := false, []string{}
	for _, settings := range endpoints {
		settings.HideUnknownUsers = false
		endpoint, err := r.Endpoint(settings)
		if err != nil {
			tell(backends.Step{Name: "endpoint", Err: err})
			continue
		}
		sent := login
		sent.Name = gamlimit.AsSent(name)
		if result := contract.Answer(traced, endpoint.chain, sent); result.Status == contract.StatusUnknownUser {
			causes = append(causes, result.Cause)
		} else {
			isKnown = true
			r.tellAnswer(settings.Name, result, tell)
		}
	}
	switch isKnown = r.FollowRepository(traced, "", login, tell) || isKnown; {
	case isKnown:
	case r.State == gamclient.DatabaseOutdated:
		tell(backends.Step{
			Name: "account", Err: errors.New("no backend has that name, and local users cannot be read before the upgrade"),
			Hint: "start gambridge serve once, and try again",
		})
	default:
		tell(backends.Step{
			Name: "account",
			Err:  errors.New(strings.Join(append([]string{"nobody has that name"}, slices.Compact(causes)...), "; ")),
			Hint: "check its spelling. In a directory, check base_dn, domains and user_filter; in a table, user_query",
		})
	}
}

func (r *Rehearsal) tellAnswer(endpoint string, result contract.Result, tell Tell) {
	name := "at " + endpoint
	for _, note := range result.Notes {
		tell.warn(name, "%s", note)
	}
	switch {
	case result.Status == contract.StatusOK:
		tell.say(name, "the right password gives status 1 from %s, with the code %s and the roles: %s",
			result.Backend, result.User.Code, listed(result.User.Roles))
	case r.needsPassword(result.Backend):
		tell.warn(name, "%s has no service account, so only a real login can tell more: gambridge login NAME", result.Backend)
	default:
		tell(backends.Step{
			Name: name,
			Err:  fmt.Errorf("even the right password gives status %d %s: %s", result.Status, result.Status, result.Cause),
			Hint: cmp.Or(statusFixes[result.Status], "change that account in the directory or the table"),
		})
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

// FollowRepository applies the repository's rules to a login through one type, or else through each that takes it
// to a backend or to a local user. It reports whether any of them knows the name.
func (r *Rehearsal) FollowRepository(ctx context.Context, only string, login contract.Login, tell Tell) (isKnown bool) {
	if r.Repository == nil {
		return false
	}
	if r.State == gamclient.DatabaseOutdated {
		tell.warn("repository",
			"its rules are not tried, since its database has not been upgraded yet; gambridge serve does that")
		return false
	}
	if only != "" {
		return r.followType(ctx, only, login, tell, true)
	}
	for _, t := range r.Repository.AuthenticationTypes() {
		if _, isChain := r.Config.Repository.Chains[t.Name]; isChain {
			isKnown = r.followType(ctx, t.Name, login, tell, false) || isKnown
		}
	}
	switch {
	case isKnown || r.isPasswordSpent():
		return isKnown
	case !r.checksPasswords:
		return r.followStored(ctx, login.Name, tell)
	}
	return r.followType(ctx, gamclient.Local, login, tell, false)
}

func (r *Rehearsal) followType(
	ctx context.Context, name string, login contract.Login, tell Tell, wasAskedFor bool,
) (isKnown bool) {
	session, err := r.Repository.Login(ctx, gamclient.Credentials{
		AuthenticationType: name, Name: login.Name, Password: login.Password, Parameters: login.Parameters,
	})
	source := r.answerIn(r.Config.Repository.Chains[name].Backends)
	_, isChain := r.Config.Repository.Chains[name]
	isUnknown := source == nil &&
		(errors.Is(err, gamclient.ErrUserUnknown) || isChain && errors.Is(err, gamclient.ErrWrongCredentials))
	switch {
	case (isUnknown || errors.Is(err, errPasswordSpent)) && !wasAskedFor:
		return false
	case source != nil && errors.Is(source.err, contract.ErrCannotRecheck):
		tell.warn("type "+name,
			"its backend has no service account, so only a real login can tell more: gambridge login NAME")
	case errors.Is(err, gamclient.ErrUserUnknown) && !wasAskedFor && len(r.Config.Endpoints) > 0:
		tell.warn("type "+name, "this name works only at an endpoint: %v", err)
	case err != nil:
		tell(refusedBy(name, err))
	default:
		r.tellUser(ctx, session, tell)
		r.tellRoles(session, source, tell)
		r.tellApplications(ctx, session, tell)
	}
	return true
}

func refusedBy(authenticationType string, err error) backends.Step {
	return backends.Step{
		Name: "type " + authenticationType, Err: fmt.Errorf("the repository refuses: %w", err),
		Hint: "do what that says; docs/errors.md explains each error",
	}
}

// answerIn returns the backend of a chain that knew the name or failed, or nil.
func (r *Rehearsal) answerIn(chain []string) *askedOnce {
	for _, name := range chain {
		if source := r.sources[name]; source.name != "" && source.result.Status != contract.StatusUnknownUser {
			return source
		}
	}
	return nil
}

// followStored shows a local user, or one of a remote provider, as they were last stored.
func (r *Rehearsal) followStored(ctx context.Context, name string, tell Tell) (isKnown bool) {
	user, err := r.Repository.FindUser(ctx, name, "")
	_, isChains := r.Config.Repository.Chains[user.AuthenticationType]
	isLocal := user.AuthenticationType == gamclient.Local
	switch {
	case errors.Is(err, gamclient.ErrUserUnknown), isChains:
		return false
	case err != nil:
		tell(backends.Step{Name: "user", Err: err, Hint: "give the GUID in place of the name"})
	case user.Blocked || user.Inactive:
		tell(backends.Step{
			Name: "user", Err: errors.New("it is blocked or inactive"),
			Hint: "run gambridge user unblock, or gambridge user activate",
		})
	case isLocal && !user.HasPassword && !r.isImpersonated(gamclient.Local):
		tell(backends.Step{Name: "user", Err: errors.New("it has no password"), Hint: "run gambridge user set-password"})
	default:
		session := gamclient.Session{
			User: user, AuthenticationType: user.AuthenticationType, SecondFactor: !user.Enrolled.IsZero(),
		}
		if isLocal && user.HasPassword {
			tell.say("password", "stored as Argon2id")
		} else {
			tell.warn("password", "another service checks it, so this is the user as they were last stored")
		}
		r.tellUser(ctx, session, tell)
		r.tellRoles(session, nil, tell)
		r.tellApplications(ctx, session, tell)
	}
	return true
}

// isImpersonated looks at the types that cannot be asked without a password.
func (r *Rehearsal) isImpersonated(name string) bool {
	return slices.ContainsFunc(r.Config.Repository.AuthenticationTypes, func(t gamclient.AuthenticationType) bool {
		_, isChain := r.Config.Repository.Chains[t.Name]
		return t.Impersonate == name && !isChain
	})
}

func listed(names []string) string { return cmp.Or(strings.Join(names, ", "), "none") }
