package logout

import (
	"context"
	"errors"
	"slices"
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

// findDoubted returns, by type, the grants that need a decision.
func (l Leavers) findDoubted(ctx context.Context) (map[string][]store.Grant, error) {
	doubted := map[string][]store.Grant{}
	for last, more := "", true; more; {
		if err := l.Inside.Read(ctx, func(tx store.Tx) error {
			grants, err := tx.GrantsAfter(last, grantsPerPage)
			if more = len(grants) == grantsPerPage; err != nil || len(grants) == 0 {
				return err
			}
			last = grants[len(grants)-1].ID
			grants = slices.DeleteFunc(grants, func(row store.Grant) bool { return !l.isTold(row) })
			sessions, err := tx.Sessions(store.SessionIDs(grants))
			for _, row := range sessions {
				for _, each := range grants {
					if each.SessionID == row.Session.TokenHash && l.needsDecision(row, each) {
						doubted[row.Session.Type] = append(doubted[row.Session.Type], each)
					}
				}
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	return doubted, nil
}

func (l Leavers) needsDecision(row store.UsersSession, told store.Grant) bool {
	return l.isOver(row) || l.isRefused(row, told) || l.doubtAbout(row) != access.NoDoubt
}

func (l Leavers) isTold(row store.Grant) bool {
	app, err := l.Application(row.ClientID)
	return err == nil && app.BackChannelLogoutURI != "" && row.NeedsNotice()
}

// isSettled reports that neither the configuration nor a session is new. Until then, this job ends nothing for the
// configuration's sake, because a refusal can be undone and an ending cannot.
func (l Leavers) isSettled(session store.Session) bool {
	settled := l.Inside.Now().Add(-trustSettingsAfter)
	return !l.Configured.After(settled) && !grant.Started(l.Inside, session).After(settled)
}

func (l Leavers) isOver(row store.UsersSession) bool {
	return l.isSettled(row.Session) && access.IsOver(l.Inside, row.Session, row.User)
}

// isRefused reports whether the policy of a grant's application refuses the session.
func (l Leavers) isRefused(row store.UsersSession, told store.Grant) bool {
	return l.isSettled(row.Session) && l.Inside.MayKeep(told, row) != nil
}

func (l Leavers) doubtAbout(row store.UsersSession) access.Doubt {
	if _, isConfigured := l.Inside.Type(row.Session.Type); !isConfigured {
		return access.NoDoubt // There is no source to ask.
	}
	doubt := access.DoubtAbout(&l.Inside.Rules, row.Session.Type, grant.Started(l.Inside, row.Session), row.User.Links)
	if doubt == access.TooOld && !l.isSettled(row.Session) {
		return access.NoDoubt
	}
	return doubt
}

func (l Leavers) recheckAll(ctx context.Context, grants []store.Grant) {
	for _, told := range grants {
		pause := askEvery
		switch hasActed, err := l.recheck(ctx, told); {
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
func (l Leavers) recheck(ctx context.Context, told store.Grant) (hasActed bool, err error) {
	var sessions []store.UsersSession
	if err := l.Inside.Read(ctx, func(tx store.Tx) (err error) {
		sessions, err = tx.Sessions([]string{told.SessionID})
		return err
	}); err != nil || len(sessions) == 0 {
		return false, err
	}
	if l.isOver(sessions[0]) {
		return true, l.end(ctx, told)
	}
	if l.isRefused(sessions[0], told) {
		return true, l.EndGrant(ctx, told.ID, identity.NotAllowed)
	}
	if l.doubtAbout(sessions[0]) == access.NoDoubt {
		return false, nil
	}
	_, session, err := l.Repository.Grant(ctx, told.ID)
	if err == nil {
		_, err = l.Repository.Confirm(ctx, session)
	}
	switch {
	case errors.Is(err, gamclient.ErrSessionExpired) && l.isSettled(sessions[0].Session):
		return true, l.end(ctx, told)
	case errors.Is(err, gamclient.ErrSessionNotFound): // The source has refused, and the sessions have ended.
		return true, nil
	}
	return true, err
}

// end ends a session that the configuration refuses: its type is gone, it lacks a second factor that is now required,
// or it is older than reauthenticate_after.
func (l Leavers) end(ctx context.Context, told store.Grant) error {
	var ended identity.Ended
	err := l.Inside.Write(ctx, func(tx store.Tx) (err error) {
		ended, err = l.Inside.End(tx, identity.Ending{Reason: identity.RulesChanged, Sessions: []string{told.SessionID}})
		return err
	})
	if err == nil && len(ended.Sessions) > 0 {
		row := ended.Sessions[0]
		l.Logger.Warn("sessions ended", "authentication_type", row.Session.Type, "guid", row.User.GUID,
			"user", row.User.Name, "cause", identity.RulesChanged)
	}
	return err
}
