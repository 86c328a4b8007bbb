package gamclient

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// A GAM application gives the account of a known email or external id to whoever comes with it, even under a new
// GUID. So it is told only values that it stores whole, and that are this user's alone.

// placeholderDomain is where GAM makes up an address for a user who has none.
const placeholderDomain = "@nomail.com"

// UserInfo is [Application.UserInfo] with the rules that need the other users: a GAMRemote application is not told
// an email or an external id that someone else had first. What is withheld is logged.
func (r *Repository) UserInfo(ctx context.Context, app Application, session Session, scopes Scopes) (UserInfo, error) {
	info, withheld, err := app.release(session, scopes)
	if err != nil || !app.GAMRemote {
		return info, err
	}
	if err := r.read(ctx, func(tx store.Tx) error {
		shared, err := withholdShared(tx, &info, session.User)
		withheld = append(withheld, shared...)
		return err
	}); err != nil {
		return UserInfo{}, err
	}
	if len(withheld) > 0 {
		r.config.Logger.WarnContext(ctx, "user info withheld", "client_id", app.ClientID, "guid", session.User.GUID,
			"user", session.User.Name, "notes", strings.Join(withheld, "; "))
	}
	app.identifyToGAM(&info, session.User)
	return info, nil
}

func withholdShared(tx store.Tx, info *UserInfo, user User) (notes []string, err error) {
	for _, unique := range []struct {
		what     string
		released *string
		own      string
		index    store.UserIndex
	}{
		{"email", info.Email, user.Email, store.ByEmail},
		{"external id", info.ExternalID, user.ExternalID, store.ByExternalID},
	} {
		if unique.released == nil || *unique.released != unique.own {
			continue
		}
		holders, err := tx.Users(unique.index, unique.own, "")
		if err != nil {
			return nil, err
		}
		if rival, found := rivalOf(user.GUID, holders, unique.index); found {
			*unique.released = ""
			notes = append(notes,
				fmt.Sprintf("the %s: the %s user %s (%s) has it too", unique.what, rival.Type, rival.Name, rival.GUID))
		}
	}
	return notes, nil
}

// rivalOf returns a holder of the same value who is at least as old as the user, or has had it as long.
func rivalOf(guid string, holders []store.User, index store.UserIndex) (store.User, bool) {
	user, _ := generic.Find(holders, func(holder store.User) bool { return holder.GUID == guid })
	return generic.Find(holders, func(other store.User) bool {
		isYounger := user.GUID != "" && other.Created.After(user.Created)
		cameLater := other.HasSince(index).After(user.HasSince(index))
		isUnverified := index == store.ByEmail && other.EmailUnverified // No GAM application is told that email.
		return other.GUID != guid && !isUnverified && (!isYounger || !cameLater)
	})
}

// fitForGAM leaves out what GAM would refuse or cut, and says what that was.
func fitForGAM(info *UserInfo, user User) (notes []string) {
	withhold := func(value *string, what, why string) {
		*value = ""
		notes = append(notes, "the "+what+": "+why)
	}
	info.VerifiedEmail = new(true) // GAM refuses a login without it, with or without an email.
	if info.Email != nil && user.Email != "" {
		switch err := gamlimit.CheckEmail(user.Email); {
		case !user.EmailVerified:
			withhold(info.Email, "email", "it is not verified")
		case err != nil:
			withhold(info.Email, "email", err.Error())
		case strings.HasSuffix(strings.ToLower(user.Email), placeholderDomain):
			withhold(info.Email, "email", "GAM gives such addresses to users who have none")
		}
	}
	if id := generic.ValueOr(info.ExternalID, ""); !gamlimit.Fits(id, gamlimit.Code) || strings.TrimSpace(id) != id {
		withhold(info.ExternalID, "external id", "GAM would cut or trim it")
	}
	if info.Username != nil && !gamlimit.Fits(*info.Username, gamlimit.Login) {
		withhold(info.Username, "user name", "GAM would cut it")
	}
	if info.Roles != nil {
		safe, tooLong := gamlimit.Roles(info.Roles)
		info.Roles = append([]string{}, safe...)
		for _, role := range tooLong {
			notes = append(notes, fmt.Sprintf("the role %.30q…: GAM would cut it", role))
		}
	}
	return notes
}

// identifyToGAM adds the application's own id for the user if nothing else is left, since GAM would refuse the login.
func (a Application) identifyToGAM(info *UserInfo, user User) {
	ids := []*string{info.GUID, info.ExternalID, info.Email, info.Username}
	if !slices.ContainsFunc(ids, func(id *string) bool { return generic.ValueOr(id, "") != "" }) {
		info.ExternalID = new(a.pseudonym(user))
	}
}
