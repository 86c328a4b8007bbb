package grant

import (
	"context"
	"errors"
	"slices"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// SignOutRequest is a sign-out as it arrives from a browser.
type SignOutRequest struct {
	// From is the grant of the token that the application sent. If no token proves anything, only ClientID is set.
	From store.Grant
	// Browser and SessionToken are those of the browser that asks.
	Browser, SessionToken string
	// Agreed says that the person at that browser has asked to be signed out, whoever the token belongs to.
	Agreed bool
	// AsksOthers spares another person who is signed in at that browser until they agree, even if the token is from there.
	AsksOthers bool
	// Change is what becomes of the sessions. Unless they end, only the grants of From's application are revoked.
	Change store.SessionChange
}

// ChangeUnder returns what a gamclient.SignOutMode does to the sessions.
func ChangeUnder(mode string) store.SessionChange {
	switch mode {
	case "", "all":
		return store.EndSession
	case "provider":
		return store.ExpireSession
	}
	return store.KeepSession
}

// SignOutResult says what a sign-out did, and what it has left in the browser that asks.
type SignOutResult struct {
	// Grants were signed out, and had tokens. The newest is first.
	Grants []store.Grant
	// Sessions are those of the asking browser that the sign-out has closed. Nobody else may learn their hints.
	Sessions []store.UsersSession
	// User is whose sign-out it was, if that is known.
	User store.User
	// IsSignedIn says that the session of SessionToken goes on.
	IsSignedIn bool
	// HasGrants says that some application still has a grant in that browser.
	HasGrants bool
	// IsUnfinished says that the same sign-out would end more if the person agreed, or that the browser is
	// signed in as someone else.
	IsUnfinished bool
}

// SignOut ends, in one transaction, all that a sign-out from one browser reaches. It asks no source.
func SignOut(ctx context.Context, r *identity.Repository, request SignOutRequest) (result SignOutResult, err error) {
	err = r.Write(ctx, func(tx store.Tx) (err error) {
		result, err = signOut(r, tx, request)
		return err
	})
	return result, err
}

func signOut(r *identity.Repository, tx store.Tx, request SignOutRequest) (result SignOutResult, err error) {
	if err := tx.Lock(request.From.SessionID, request.From.Browser, request.Browser); err != nil {
		return result, err
	}
	reached, user, err := reach(r, tx, request)
	if err != nil {
		return result, err
	}
	ended, err := r.End(tx,
		identity.Ending{Reason: identity.SignedOut, Sessions: reached, Change: request.Change, Grants: request.reaches})
	if err != nil {
		return result, err
	}
	result = SignOutResult{User: user, Grants: spentNewestFirst(ended.Grants)}
	askers, err := askersSessions(tx, request)
	if err != nil {
		return result, err
	}
	for _, row := range ended.Sessions {
		if request.Change != store.KeepSession && slices.Contains(askers, row.Session.TokenHash) {
			result.Sessions = append(result.Sessions, row)
		}
	}
	remaining, err := grantsInForce(tx, askers)
	if err != nil {
		return result, err
	}
	_, present, err := access.LiveSession(r, tx, request.SessionToken)
	result.IsSignedIn, result.HasGrants = err == nil, len(remaining) > 0
	isAnothers := user.GUID != "" && present.GUID != user.GUID
	result.IsUnfinished = result.IsSignedIn && (request.Change != store.KeepSession || isAnothers) ||
		slices.ContainsFunc(remaining, request.reaches)
	return result, identity.UnlessRefusal(err)
}

// reaches reports whether this kind of sign-out revokes a grant of the sessions that it reaches.
func (request SignOutRequest) reaches(grant store.Grant) bool {
	return request.Change == store.EndSession || grant.ClientID == request.From.ClientID
}

func spentNewestFirst(grants []store.Grant) []store.Grant {
	grants = slices.DeleteFunc(grants, func(grant store.Grant) bool { return grant.Step == 0 })
	slices.SortStableFunc(grants, func(a, b store.Grant) int { return b.Created.Compare(a.Created) })
	return grants
}

// reach returns the sessions that the token's user has in the token's browser and in the one that asks. Another
// person's end only in the browser that asks: if the token is from there and unexpired, if it is now that user's,
// or if they agree.
func reach(r *identity.Repository, tx store.Tx, request SignOutRequest) (ids []string, user store.User, err error) {
	_, owner, err := tx.Session(request.From.SessionID)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, user, err
	}
	current, present, err := access.LiveSession(r, tx, request.SessionToken)
	if identity.UnlessRefusal(err) != nil {
		return nil, user, err
	}
	tokensUser, isRecent := owner.GUID, r.Now().Before(request.From.Expires)
	isTheirs := err == nil && present.GUID == owner.GUID
	if err == nil && !isTheirs && request.AsksOthers {
		isRecent = false
	}
	if ids = []string{request.From.SessionID}; err == nil && (isTheirs || request.Agreed) {
		ids, owner = append(ids, current.TokenHash), present
	}
	for _, browser := range slices.Compact([]string{request.From.Browser, request.Browser}) {
		sessions, err := tx.BrowserSessions(browser)
		if err != nil {
			return nil, user, err
		}
		isWhole := browser == request.Browser && (browser == request.From.Browser && isRecent || isTheirs || request.Agreed)
		for _, session := range sessions {
			if isWhole || session.UserGUID == tokensUser {
				ids = append(ids, session.TokenHash)
			}
		}
	}
	return ids, owner, nil
}

// askersSessions returns the ids of the sessions in the browser that asks.
func askersSessions(tx store.Tx, request SignOutRequest) ([]string, error) {
	ids := []string{identity.Digest(request.SessionToken)}
	sessions, err := tx.BrowserSessions(request.Browser)
	for _, session := range sessions {
		ids = append(ids, session.TokenHash)
	}
	return ids, err
}

func grantsInForce(tx store.Tx, sessionIDs []string) ([]store.Grant, error) {
	grants, err := tx.Grants(sessionIDs...)
	return slices.DeleteFunc(grants, func(grant store.Grant) bool { return grant.Revoked }), err
}
