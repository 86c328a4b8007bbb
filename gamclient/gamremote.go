package gamclient

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/generic"
)

// A GAM application gives the account of a known email or external id to whoever comes with it, even under a new
// GUID. So it is told only values that it stores whole, and that are this user's alone.

// placeholderDomain is where GAM makes up an address for a user who has none.
const placeholderDomain = "@nomail.com"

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
