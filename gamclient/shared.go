package gamclient

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// UserInfo is [Application.UserInfo] with the rules that need the other users. Many applications give the account of a
// known name or email to whoever comes with it. So no application is told a name or a verified email that someone else
// had first, and no GAMRemote application such an external id. What is withheld is logged.
func (r *Repository) UserInfo(ctx context.Context, app Application, session Session, scopes Scopes) (UserInfo, error) {
	info, withheld, err := app.release(session, scopes)
	if err != nil {
		return info, err
	}
	if err := r.read(ctx, func(tx store.Tx) error {
		shared, err := app.withholdShared(tx, &info, session.User)
		withheld = append(withheld, shared...)
		return err
	}); err != nil {
		return UserInfo{}, err
	}
	if len(withheld) > 0 {
		r.config.Logger.WarnContext(ctx, "user info withheld", "client_id", app.ClientID, "guid", session.User.GUID,
			"user", session.User.Name, "notes", strings.Join(withheld, "; "))
	}
	if app.GAMRemote {
		app.identifyToGAM(&info, session.User)
	}
	return info, nil
}

func (a Application) withholdShared(tx store.Tx, info *UserInfo, user User) (notes []string, err error) {
	for _, unique := range []struct {
		what      string
		released  *string
		own       string
		index     store.UserIndex
		isTrusted bool
	}{
		{"user name", info.Username, user.Name, store.ByName, true},
		{"email", info.Email, user.Email, store.ByEmail, user.EmailVerified},
		{"external id", info.ExternalID, user.ExternalID, store.ByExternalID, a.GAMRemote},
	} {
		if !unique.isTrusted || unique.released == nil || *unique.released != unique.own {
			continue
		}
		holders, err := tx.Users(unique.index, unique.own, "")
		if err != nil {
			return nil, err
		}
		if rival, found := a.rivalOf(user.GUID, holders, unique.index); found {
			*unique.released = ""
			notes = append(notes,
				fmt.Sprintf("the %s: the %s user %s (%s) has it too", unique.what, rival.Type, rival.Name, rival.GUID))
		}
	}
	return notes, nil
}

// rivalOf returns a holder of the same value who has had it at least as long as the user.
//
// Two types may each keep a user for one person. Those are no rivals, except at a GAM, which would mix their accounts up.
func (a Application) rivalOf(guid string, holders []store.User, index store.UserIndex) (store.User, bool) {
	user, _ := generic.Find(holders, func(holder store.User) bool { return holder.GUID == guid })
	return generic.Find(holders, func(other store.User) bool {
		cameLater := user.GUID != "" && other.HasSince(index).After(user.HasSince(index))
		isUnverified := index == store.ByEmail && other.EmailUnverified // No application trusts that email.
		isSamePerson := !a.GAMRemote && slices.ContainsFunc(other.Accounts(), func(account source.Account) bool {
			return slices.ContainsFunc(user.Accounts(), account.Is)
		})
		return other.GUID != guid && !isUnverified && !isSamePerson && !cameLater
	})
}
