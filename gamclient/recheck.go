package gamclient

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Confirm returns a session as it stands once its source's word is fresh. It asks the source again if the last
// answer is older than RecheckAfter. [Repository.Session] does this itself; call it for the session of a [Grant].
// For a local login, the sources are the backends that impersonate the user.
//
//   - [ErrSessionNotFound]: the source no longer admits the person, or shows that the password was reset. All their
//     sessions have ended.
//   - [ErrServiceNotResponding]: the source is down or set up wrongly. Nothing has changed.
//   - [ErrSessionExpired]: the source cannot be asked, and the login is older than ReauthenticateAfter.
func (r *Repository) Confirm(ctx context.Context, session Session) (Session, error) {
	return r.confirm(ctx, session, nil)
}

func (r *Repository) confirm(ctx context.Context, session Session, patience <-chan time.Time) (Session, error) {
	var links []store.Link
	for _, link := range session.User.Links {
		links = append(links, store.Link{Type: link.AuthenticationType, ID: link.ID, Confirmed: link.Confirmed})
	}
	typeName := session.AuthenticationType
	switch access.DoubtAbout(&r.inside.Rules, typeName, session.started, links) {
	case access.NoDoubt:
		return session, nil
	case access.TooOld:
		return r.unlessTooOld(session)
	case access.AskSource:
	}
	// A page's many requests ask once, and none of them can cancel the others' question.
	done := r.rechecks.DoChan(session.User.GUID+typeName, func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loginTimeout)
		defer cancel()
		return nil, r.recheckUser(ctx, typeName, session.User.GUID)
	})
	select {
	case <-ctx.Done():
		return Session{}, ErrServiceNotResponding.Because("asking %s again: %w", typeName, ctx.Err())
	case <-patience:
		return Session{}, ErrServiceNotResponding.Because("%s is still not answering", typeName)
	case outcome := <-done:
		if errors.Is(outcome.Err, contract.ErrCannotRecheck) {
			return r.unlessTooOld(session)
		}
		if outcome.Err != nil {
			return Session{}, outcome.Err
		}
	}
	return r.reread(ctx, session.ID)
}

// ConfirmUnlessDown is Confirm for a caller that goes on without the source. If the last question to that source
// failed, it waits a second at most. The question runs on, and its answer holds for the next call.
//
// Deprecated: It serves only package idp. Use [Repository.Confirm].
func (r *Repository) ConfirmUnlessDown(ctx context.Context, session Session) (Session, error) {
	var patience <-chan time.Time
	if _, isDown := r.downSources.Load(session.AuthenticationType); isDown {
		patience = time.After(time.Second)
	}
	return r.confirm(ctx, session, patience)
}

func (r *Repository) unlessTooOld(session Session) (Session, error) {
	if access.IsTooOld(&r.inside.Rules, session.started) {
		return Session{}, ErrSessionExpired.Because("the login through %s is older than %s (reauthenticate_after)",
			session.AuthenticationType, r.config.ReauthenticateAfter)
	}
	return session, nil
}

func (r *Repository) reread(ctx context.Context, id string) (Session, error) {
	var session grant.Session
	err := r.read(ctx, func(tx store.Tx) (err error) {
		session.Row, session.User, err = access.SessionInForce(r.inside, tx, id)
		return err
	})
	return r.sessionOr(session, err)
}

// recheckUser brings up to date what a user's sessions through a type rely on. A refusal ends them, and is no error.
func (r *Repository) recheckUser(ctx context.Context, authenticationType, guid string) error {
	var users []store.User
	if err := r.read(ctx, func(tx store.Tx) (err error) {
		users, err = tx.Users(store.ByGUID, guid, "")
		return err
	}); err != nil || len(users) == 0 { // A deleted user's sessions have gone with them.
		return err
	}
	_, err := r.askSources(ctx, authenticationType, users[0])
	return err
}

// askSources asks each source that a login through a type relies on, unless its last answer is fresh. refusal says
// why a source no longer admits the person.
func (r *Repository) askSources(ctx context.Context, authenticationType string, user store.User) (refusal, err error) {
	for _, link := range user.Links {
		t, isReliedOn := r.inside.TypeToAsk(link, authenticationType, user)
		if !isReliedOn || access.IsFresh(&r.inside.Rules, link.Confirmed) && !link.Refused {
			continue
		}
		switch refusal, err := r.recheck(ctx, t, user, link); {
		case errors.Is(err, contract.ErrCannotRecheck) && authenticationType == Local:
		case errors.Is(err, ErrServiceNotResponding):
			r.downSources.Store(authenticationType, true)
			return nil, err
		case refusal != nil || err != nil:
			return refusal, err
		default:
			r.downSources.Delete(authenticationType)
		}
	}
	return nil, nil
}

func (r *Repository) recheck(
	ctx context.Context, t identity.Type, user store.User, link store.Link,
) (refusal, err error) {
	logger := r.config.Logger.With("authentication_type", t.Name, "guid", user.GUID, "user", user.Name)
	result, login, err := askAgain(ctx, t, user, link)
	if errors.Is(err, contract.ErrCannotRecheck) {
		return nil, err
	}
	if err != nil {
		logger.ErrorContext(ctx, "recheck failed", "cause", err)
		return nil, ErrServiceNotResponding.Because("asking %s again: %w", t.Name, err)
	}
	arrival, refusal := match.ArriveWith(&r.inside.Rules, t, result, login)
	if result.Status != contract.StatusOK {
		refusal = errorOf(result)
	}
	var done match.Refreshed
	switch err = r.write(ctx, func(tx store.Tx) (err error) {
		done, err = arrival.Refresh(tx, user.GUID, link, refusal)
		return err
	}); {
	case err != nil:
		return nil, err
	case done.Refusal != nil:
		logger.WarnContext(ctx, "sessions ended", "cause", done.Refusal)
	case done.WasReset:
		logger.WarnContext(ctx, "sessions ended", "cause", "the password has been replaced at the source")
	case done.Clash != nil:
		logger.WarnContext(ctx, "name and email not updated", "cause", done.Clash)
	}
	return done.Refusal, nil
}

// askAgain returns status 1, 2 or 4 with the login that got it, or else why the source could not tell.
// A table is searched by name, so it tries each name that the person is known by.
func askAgain(
	ctx context.Context, t identity.Type, user store.User, link store.Link,
) (result contract.Result, login contract.Login, doubt error) {
	code, hasSource := t.CodeOf(link)
	if !hasSource {
		return contract.Refuse(contract.StatusUnknownUser, "the type %s no longer asks this person's source, %s; "+
			"see gambridge source list, and gambridge user unlink", t.Name, link.Person.Source), login, nil
	}
	if !t.Rechecker.CanRecheck(code) {
		return result, login, contract.ErrCannotRecheck
	}
	for _, parameter := range link.Parameters {
		login.Parameters = append(login.Parameters, contract.Parameter(parameter))
	}
	names := []string{link.Login, link.Name}
	if link.Login == "" {
		names = []string{user.Name, user.Email}
	}
	for _, login.Name = range slices.Compact(names) {
		if login.Name == "" {
			continue
		}
		answer, err := t.Rechecker.Recheck(ctx, code, login)
		switch {
		case err != nil:
			return result, login, err
		case answer.Status == contract.StatusInactive, answer.Status == contract.StatusOK && answer.User.Code == code:
			return answer, login, nil
		case answer.Status == contract.StatusOK:
			result = contract.Refuse(contract.StatusUnknownUser, "the name now has another id")
		case answer.Status == contract.StatusUnknownUser:
			result = answer
		default:
			doubt = errorOf(answer)
		}
	}
	return result, login, doubt
}
