package gamclient

import (
	"context"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// LoginAnonymous starts a session for the anonymous user of options.DeviceID, creating that user if need be.
// Whoever knows a device id is that user, so it must be hard to guess.
func (r *Repository) LoginAnonymous(ctx context.Context, options SessionOptions) (Session, error) {
	return r.logged(ctx, Local, "(anonymous)", options,
		func(ctx context.Context, _ AuthenticationType) (session Session, err error) {
			if !r.config.AnonymousUsers {
				return Session{}, ErrAuthenticationTypeNotFound.Because("anonymous users are turned off")
			}
			if options.DeviceID == "" {
				return Session{}, ErrIdentificationNotValid.Because("the device id is empty")
			}
			err = r.write(ctx, func(tx store.Tx) error {
				row, err := r.anonymousUser(tx, options.DeviceID)
				if err == nil {
					session, err = r.startSession(tx, row, Local, "", options)
				}
				return err
			})
			return sessionIf(session, err)
		})
}

func (r *Repository) anonymousUser(tx store.Tx, deviceID string) (store.User, error) {
	if err := tx.Lock(deviceID); err != nil {
		return store.User{}, err
	}
	users, err := tx.Users(store.ByDevice, digest(deviceID), "")
	if err != nil {
		return store.User{}, err
	}
	if len(users) > 0 {
		return users[0], keptOut(users[0])
	}
	row := r.newRow()
	row.Type, row.Name, row.DeviceHash = Local, "anonymous-"+row.GUID, digest(deviceID)
	return row, tx.InsertUser(row)
}
