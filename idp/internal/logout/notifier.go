package logout

import (
	"context"
	"sync"
	"time"

	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/base/repeat"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const (
	// lookEvery is how soon a notice is found that a command or another instance has stored.
	lookEvery = time.Second
	// An instance holds a notice for longer than one try takes, so that no other instance sends it meanwhile.
	tryFor, holdFor = 5 * time.Second, 8 * time.Second
	sendAtOnce      = 16
	// A notice is tried again after a quarter of its age, within these bounds.
	shortestWait, longestWait = time.Second, time.Minute
	giveUpAfter               = time.Hour
)

// Notifier delivers the notices that identity.Rules.End stores. Each application is served apart from the others, so
// one that hangs delays no other.
type Notifier struct {
	*flow.Flow
	send func(context.Context, *flow.Application, store.Notice) error
	wake chan struct{}
}

// NewNotifier returns one that delivers a notice by calling send.
func NewNotifier(f *flow.Flow, send func(context.Context, *flow.Application, store.Notice) error) *Notifier {
	return &Notifier{Flow: f, send: send, wake: make(chan struct{}, 1)}
}

// Wake makes [Notifier.Run] look for notices now.
func (n *Notifier) Wake() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// Run delivers notices until ctx ends.
func (n *Notifier) Run(ctx context.Context) {
	var byApplication repeat.Jobs
	defer byApplication.Stop()
	for told := toldApplications(n.Flow); len(told) > 0; {
		for _, app := range told {
			byApplication.Start(app.ClientID, func(ctx context.Context) {
				for n.deliverSome(ctx, app) {
				}
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-n.wake:
		case <-time.After(lookEvery):
		}
	}
}

// toldApplications returns the applications that take a back-channel logout.
func toldApplications(f *flow.Flow) (told []*flow.Application) {
	for i, app := range f.Applications {
		if app.BackChannelLogoutURI != "" {
			told = append(told, &f.Applications[i])
		}
	}
	return told
}

// deliverSome tries some of an application's notices that are due, and reports whether there were any.
func (n *Notifier) deliverSome(ctx context.Context, app *flow.Application) bool {
	trying, cancel := context.WithTimeout(ctx, tryFor)
	defer cancel()
	notices, err := n.claim(trying, app)
	if err != nil || len(notices) == 0 { // A failure of the database is logged by each login.
		return false
	}
	failures := make([]error, len(notices))
	var all sync.WaitGroup
	for i, notice := range notices {
		all.Go(func() { failures[i] = n.send(trying, app, notice) })
	}
	all.Wait()
	// The outcome is stored also when the server is stopping, so that the next start finds the notices free.
	now := n.Inside.Now()
	if err := n.Inside.Write(context.WithoutCancel(ctx), func(tx store.Tx) (err error) {
		for i := 0; err == nil && i < len(notices); i++ {
			err = storeOutcome(tx, notices[i], failures[i], now, ctx.Err() != nil)
		}
		return err
	}); err != nil {
		n.Logger.Warn("sign-out will be sent again", "client_id", app.ClientID, "cause", err)
		return false
	}
	if ctx.Err() == nil {
		n.logOutcomes(app, notices, failures, now)
	}
	return ctx.Err() == nil
}

// claim writes only if there is something to claim.
func (n *Notifier) claim(ctx context.Context, app *flow.Application) (notices []store.Notice, err error) {
	now, hasAny := n.Inside.Now(), false
	if err := n.Inside.Read(ctx, func(tx store.Tx) (err error) {
		hasAny, err = tx.HasDueNotices(app.ClientID, now)
		return err
	}); err != nil || !hasAny {
		return nil, err
	}
	err = n.Inside.Write(ctx, func(tx store.Tx) (err error) {
		notices, err = tx.ClaimNotices(app.ClientID, now, now.Add(holdFor), sendAtOnce)
		return err
	})
	return notices, err
}

// storeOutcome gives a notice up only after a try that failed, so even a notice from before a long stop is sent once.
func storeOutcome(tx store.Tx, notice store.Notice, failure error, now time.Time, isStopping bool) error {
	switch age := now.Sub(notice.Created); {
	case failure == nil:
		return tx.DeleteNotice(notice.GrantID)
	case isStopping:
		return tx.RetryNotice(notice.GrantID, now)
	case age >= giveUpAfter:
		return tx.GiveUpNotice(notice.GrantID)
	default:
		return tx.RetryNotice(notice.GrantID, now.Add(min(max(age/4, shortestWait), longestWait)))
	}
}

// logOutcomes writes one line for all the notices that will be tried again, so that an outage does not fill the log.
func (n *Notifier) logOutcomes(app *flow.Application, notices []store.Notice, failures []error, now time.Time) {
	var retried []error
	for i, notice := range notices {
		logger := n.Logger.With("client_id", app.ClientID, "guid", notice.UserGUID, "reason", notice.Reason)
		switch {
		case failures[i] == nil:
			logger.Info("sign-out delivered")
		case now.Sub(notice.Created) >= giveUpAfter:
			logger.Error("sign-out given up", "cause", failures[i])
		default:
			retried = append(retried, failures[i])
		}
	}
	if len(retried) > 0 {
		n.Logger.Warn("sign-out not delivered", "client_id", app.ClientID, "notices", len(retried), "cause", retried[0])
	}
}
