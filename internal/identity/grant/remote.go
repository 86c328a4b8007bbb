package grant

import (
	"context"
	"fmt"
	"time"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// RemoteName returns what is stored of a remote provider's name for a person or a login. The name may be a token, so
// only its digest is stored. The digest includes the type, so that no provider can end another provider's sessions.
func RemoteName(authenticationType, name string) string {
	if name == "" {
		return ""
	}
	return identity.Digest(authenticationType + " " + name)
}

// RemoteSignOut is gamclient.RemoteSignOut, which explains the fields.
type RemoteSignOut struct {
	Type, Subject, MessageID string
	Sessions                 []string
	Expires                  time.Time
	// ReachesBrowser also ends the person's other logins through this type in the same browser. A GAM or a SAML provider
	// may give each login of a browser another name, and then tells us only one of them.
	ReachesBrowser bool
}

// SignOutRemote ends the sessions that came from the logins which a remote provider has signed out. isKnown says that
// such a session is stored, even if it had ended before. A message that has been handled already ends nothing, so that a
// copy of it cannot end a later login.
func SignOutRemote(
	ctx context.Context, r *identity.Repository, message RemoteSignOut,
) (ended identity.Ended, isKnown bool, err error) {
	subject := RemoteName(message.Type, message.Subject)
	var remoteSessions []string
	for _, name := range message.Sessions {
		remoteSessions = append(remoteSessions, RemoteName(message.Type, name))
	}
	err = r.Write(ctx, func(tx store.Tx) error {
		ended = identity.Ended{}
		if message.MessageID != "" {
			name := "signed out:" + identity.Digest(fmt.Sprint(message.MessageID, subject, remoteSessions))
			if isFirst, err := markHandled(tx, name, r.Now(), message.Expires); err != nil || !isFirst {
				return err
			}
		}
		ids, err := tx.RemoteSessions(subject, remoteSessions)
		if isKnown = len(ids) > 0; err == nil && message.ReachesBrowser {
			ids, err = withOtherLogins(tx, message.Type, ids)
		}
		if err == nil {
			ended, err = r.End(tx, identity.Ending{Reason: identity.SignedOutThere, Sessions: ids})
		}
		return err
	})
	ended.Grants = spentNewestFirst(ended.Grants)
	return ended, isKnown, err
}

// withOtherLogins starts only from sessions that go on. So a token that has been through a sign-out cannot end a
// browser's later login.
func withOtherLogins(tx store.Tx, authenticationType string, ids []string) ([]string, error) {
	sessions, err := tx.Sessions(ids)
	if err != nil {
		return nil, err
	}
	var live []string
	for _, row := range sessions {
		if !row.Session.Ended {
			live = append(live, row.Session.TokenHash)
		}
	}
	sessions, err = tx.SessionsInSameBrowser(live)
	for _, row := range sessions {
		if row.Session.Type == authenticationType {
			ids = append(ids, row.Session.TokenHash)
		}
	}
	return ids, err
}

func markHandled(tx store.Tx, name string, now, until time.Time) (isFirst bool, err error) {
	if err := tx.Lock(name); err != nil {
		return false, err
	}
	if earlier, err := tx.Memo(name, now); err != nil || earlier.Value != "" {
		return false, err
	}
	// The margin covers an instance whose clock is behind.
	return true, tx.PutMemo(name, store.Memo{Value: "handled", Expires: until.Add(time.Hour)})
}
