package logout

import (
	"context"
	"errors"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/base/repeat"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const (
	grantsPerPage = 500
	// askEvery bounds the questions of one instance to the sources of one type. After a failure, the pause is longer.
	askEvery, askAfterFailure = 50 * time.Millisecond, time.Second
	// trustSettingsAfter leaves time to correct a mistyped setting, and to give all instances the same settings.
	trustSettingsAfter = 10 * time.Minute
)

// Leavers finds people whom their source no longer admits, without waiting for their next request. It looks only at
// sessions that have an application to tell. Any other application learns at its next request, which asks the source.
type Leavers struct {
	*flow.Flow
	// Configured is when this configuration was loaded.
	Configured time.Time
}

// Run looks for leavers until ctx ends. Each type is served apart from the others, because its source may hang.
func (l Leavers) Run(ctx context.Context) {
	if len(toldApplications(l.Flow)) == 0 {
		return
	}
	var byType repeat.Jobs
	defer byType.Stop()
	pause := min(max(l.Inside.RecheckAfter/5, time.Second), time.Minute)
	repeat.Every(ctx, time.Second, pause, func(ctx context.Context) {
		doubted, err := l.findDoubted(ctx)
		if err != nil && ctx.Err() == nil {
			l.Logger.Warn("sessions not rechecked", "cause", err)
		}
		for name, grants := range doubted {
			byType.Start(name, func(ctx context.Context) { l.recheckAll(ctx, grants) })
		}
	})
}

// grantRef names a grant and its session.
type grantRef struct{ id, sessionID string }

// findDoubted returns, by type, one grant of each session that needs a decision.
func (l Leavers) findDoubted(ctx context.Context) (map[string][]grantRef, error) {
	doubted, grantOf := map[string][]grantRef{}, map[string]string{}
	for last, more := "", true; more; {
		if err := l.Inside.Read(ctx, func(tx store.Tx) error {
			grants, err := tx.GrantsAfter(last, grantsPerPage)
			if more = len(grants) == grantsPerPage; err != nil {
				return err
			}
			var unseen []string
			for _, row := range grants {
				if last = row.ID; grantOf[row.SessionID] == "" && l.isTold(row) {
					grantOf[row.SessionID], unseen = row.ID, append(unseen, row.SessionID)
				}
			}
			sessions, err := tx.Sessions(unseen)
			for _, row := range sessions {
				if id, name := row.Session.TokenHash, row.Session.Type; l.isOver(row) || l.doubtAbout(row) != access.NoDoubt {
					doubted[name] = append(doubted[name], grantRef{grantOf[id], id})
				}
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	return doubted, nil
}

func (l Leavers) isTold(row store.Grant) bool {
	app, err := l.Application(row.ClientID)
	return err == nil && app.BackChannelLogoutURI != "" && row.NeedsNotice()
}

// isOver reports whether the configuration refuses a session, and neither of the two is new. Requests are refused
// sooner, but a refusal can be undone and an ending cannot.
func (l Leavers) isOver(row store.UsersSession) bool {
	settled := l.Inside.Now().Add(-trustSettingsAfter)
	return access.IsOver(l.Inside, row.Session, row.User) &&
		!l.Configured.After(settled) && !grant.Started(l.Inside, row.Session).After(settled)
}

func (l Leavers) doubtAbout(row store.UsersSession) access.Doubt {
	if _, isConfigured := l.Inside.Type(row.Session.Type); !isConfigured {
		return access.NoDoubt // There is no source to ask.
	}
	return access.DoubtAbout(&l.Inside.Rules, row.Session.Type, grant.Started(l.Inside, row.Session), row.User.Links)
}

func (l Leavers) recheckAll(ctx context.Context, grants []grantRef) {
	for _, ref := range grants {
		pause := askEvery
		switch hasActed, err := l.recheck(ctx, ref); {
		case err != nil: // The repository has logged a source that failed, and the next round tries again.
			pause = askAfterFailure
		case !hasActed:
			pause = 0
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// recheck reads the session again first, since a request or another instance may have asked the source meanwhile.
func (l Leavers) recheck(ctx context.Context, ref grantRef) (hasActed bool, err error) {
	var sessions []store.UsersSession
	if err := l.Inside.Read(ctx, func(tx store.Tx) (err error) {
		sessions, err = tx.Sessions([]string{ref.sessionID})
		return err
	}); err != nil || len(sessions) == 0 {
		return false, err
	}
	if l.isOver(sessions[0]) {
		return true, l.end(ctx, ref)
	}
	if l.doubtAbout(sessions[0]) == access.NoDoubt {
		return false, nil
	}
	_, session, err := l.Repository.Grant(ctx, ref.id)
	if err == nil {
		_, err = l.Repository.Confirm(ctx, session)
	}
	switch {
	case errors.Is(err, gamclient.ErrSessionExpired):
		return true, l.end(ctx, ref)
	case errors.Is(err, gamclient.ErrSessionNotFound): // The source has refused, and the sessions have ended.
		return true, nil
	}
	return true, err
}

// end ends a session that the configuration refuses: its type is gone, it lacks a second factor that is now required,
// or it is older than reauthenticate_after.
func (l Leavers) end(ctx context.Context, ref grantRef) error {
	var ended identity.Ended
	err := l.Inside.Write(ctx, func(tx store.Tx) (err error) {
		ended, err = l.Inside.End(tx, identity.Ending{Reason: identity.RulesChanged, Sessions: []string{ref.sessionID}})
		return err
	})
	if err == nil && len(ended.Sessions) > 0 {
		row := ended.Sessions[0]
		l.Logger.Warn("sessions ended", "authentication_type", row.Session.Type, "guid", row.User.GUID,
			"user", row.User.Name, "cause", identity.RulesChanged)
	}
	return err
}
