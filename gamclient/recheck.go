package gamclient

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Confirm returns a session as it stands once its source's word is fresh. It asks the source again if the last
// answer is older than RecheckAfter. [Repository.Session] does this itself; call it for the session of a [Grant].
//
//   - [ErrSessionNotFound]: the source no longer admits the person, and all their sessions have ended.
//   - [ErrServiceNotResponding]: the source is down or set up wrongly. Nothing has changed.
//   - [ErrSessionExpired]: the source cannot be asked, and the login is older than ReauthenticateAfter.
func (r *Repository) Confirm(ctx context.Context, session Session) (Session, error) {
	return r.confirm(ctx, session, nil)
}

func (r *Repository) confirm(ctx context.Context, session Session, patience <-chan time.Time) (Session, error) {
	t, _ := r.config.authenticationType(session.AuthenticationType)
	link, _ := generic.Find(session.User.Links, func(link Link) bool { return link.AuthenticationType == t.Name })
	source, isDirect := t.Authenticator.(contract.Rechecker)
	switch {
	case t.Name == Local:
		return session, nil
	case !isDirect || link.ID == "" || !source.CanRecheck(link.ID):
		return r.unlessTooOld(session)
	case r.config.Now().Sub(link.Confirmed) < r.config.RecheckAfter:
		return session, nil
	}
	// A page's many requests ask once, and none of them can cancel the others' question.
	done := r.rechecks.DoChan(session.User.GUID+t.Name, func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loginTimeout)
		defer cancel()
		return nil, r.recheck(ctx, t, source, session.User.GUID)
	})
	select {
	case <-ctx.Done():
		return Session{}, ErrServiceNotResponding.Because("asking %s again: %w", t.Name, ctx.Err())
	case <-patience:
		return Session{}, ErrServiceNotResponding.Because("%s is still not answering", t.Name)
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
	if limit := r.config.ReauthenticateAfter; limit > 0 && r.config.Now().Sub(session.started) >= limit {
		return Session{}, ErrSessionExpired.Because("the login through %s is older than %s (reauthenticate_after)",
			session.AuthenticationType, limit)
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

func (r *Repository) recheck(ctx context.Context, t AuthenticationType, source contract.Rechecker, guid string) error {
	var user store.User
	err := r.read(ctx, func(tx store.Tx) (err error) {
		user, err = tx.User(guid)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		return nil // Their sessions have gone with them.
	}
	if err != nil {
		return err
	}
	link, _ := user.Link(t.Name)
	result, login, err := askAgain(ctx, source, user, link)
	if errors.Is(err, contract.ErrCannotRecheck) {
		return err
	}
	if err != nil {
		r.downSources.Store(t.Name, true)
		r.config.Logger.ErrorContext(ctx, "recheck failed",
			"authentication_type", t.Name, "guid", guid, "user", user.Name, "cause", err)
		return ErrServiceNotResponding.Because("asking %s again: %w", t.Name, err)
	}
	r.downSources.Delete(t.Name)
	arrival, refusal := r.arrive(t, identityOf(result), login)
	if result.Status != contract.StatusOK {
		refusal = errorOf(result)
	}
	var ended, kept error
	if err := r.write(ctx, func(tx store.Tx) (err error) {
		ended, kept, err = arrival.Refresh(tx, guid, link, refusal)
		return err
	}); err != nil {
		return err
	}
	if ended != nil {
		r.config.Logger.WarnContext(ctx, "sessions ended",
			"authentication_type", t.Name, "guid", guid, "user", user.Name, "cause", ended)
	} else if kept != nil {
		r.config.Logger.WarnContext(ctx, "name and email not updated",
			"authentication_type", t.Name, "guid", guid, "user", user.Name, "cause", kept)
	}
	return nil
}

// askAgain returns status 1, 2 or 4 with the login that got it, or else why the source could not tell.
// A table is searched by name, so it tries each name that the person is known by.
func askAgain(
	ctx context.Context, source contract.Rechecker, user store.User, link store.Link,
) (result contract.Result, login contract.Login, doubt error) {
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
		answer, err := source.Recheck(ctx, link.ID, login)
		switch {
		case err != nil:
			return result, login, err
		case answer.Status == contract.StatusInactive, answer.Status == contract.StatusOK && answer.User.Code == link.ID:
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
