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
}

// SignOutRemote ends the sessions that came from the logins which a remote provider has signed out. A message that has
// been handled before ends nothing, so that a copy of it cannot end a later login.
func SignOutRemote(ctx context.Context, r *identity.Repository, message RemoteSignOut) (identity.Ended, error) {
	subject := RemoteName(message.Type, message.Subject)
	var remoteSessions []string
	for _, name := range message.Sessions {
		remoteSessions = append(remoteSessions, RemoteName(message.Type, name))
	}
	var ended identity.Ended
	err := r.Write(ctx, func(tx store.Tx) error {
		ended = identity.Ended{}
		if message.MessageID != "" {
			name := "signed out:" + identity.Digest(fmt.Sprint(message.MessageID, subject, remoteSessions))
			if isFirst, err := markHandled(tx, name, r.Now(), message.Expires); err != nil || !isFirst {
				return err
			}
		}
		ids, err := tx.RemoteSessions(subject, remoteSessions)
		if err == nil {
			ended, err = r.End(tx, identity.Ending{Reason: identity.SignedOutThere, Sessions: ids})
		}
		return err
	})
	ended.Grants = spentNewestFirst(ended.Grants)
	return ended, err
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
