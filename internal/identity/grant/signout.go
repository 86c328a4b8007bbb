package grant

import (
	"context"
	"errors"
	"slices"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// SignOutRequest is gamclient.SignOutRequest, which explains the fields.
type SignOutRequest struct {
	From                  store.Grant
	Browser, SessionToken string
	Agreed                bool
	// KeepsSession spares the session at the provider. KeepsOthers spares the grants of other applications.
	KeepsSession, KeepsOthers bool
}

// SignOutResult is gamclient.SignOutResult, which explains the fields.
type SignOutResult struct {
	Grants     []store.Grant
	Sessions   []Session
	User       store.User
	IsSignedIn bool
}

// SignOut ends, in one transaction, all that a sign-out from one browser reaches. It asks no source.
func SignOut(
	ctx context.Context, r *identity.Repository, request SignOutRequest,
) (result SignOutResult, err error) {
	if err := r.Write(ctx, func(tx store.Tx) error {
		if err := tx.Lock(request.From.SessionID, request.From.Browser, request.Browser); err != nil {
			return err
		}
		sessions, user, err := reach(r, tx, request)
		if err != nil {
			return err
		}
		result = SignOutResult{User: user}
		if result.Sessions, err = askersSessions(tx, sessions, request); err != nil {
			return err
		}
		for _, session := range sessions {
			grants, err := signOutOf(r, tx, session, request)
			if err != nil {
				return err
			}
			result.Grants = append(result.Grants, grants...)
		}
		_, _, err = access.LiveSession(r, tx, request.SessionToken)
		result.IsSignedIn = err == nil
		return identity.UnlessRefusal(err)
	}); err != nil {
		return SignOutResult{}, err
	}
	slices.SortStableFunc(result.Grants, func(a, b store.Grant) int { return b.Created.Compare(a.Created) })
	return result, nil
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
	slices.Sort(ids) // One order of row locks for all.
	return slices.Compact(ids), owner, nil
}

func askersSessions(tx store.Tx, reached []string, request SignOutRequest) (sessions []Session, err error) {
	inBrowser, err := tx.BrowserSessions(request.Browser)
	if err != nil || request.KeepsSession {
		return nil, err
	}
	for _, id := range reached {
		isAskers := id == identity.Digest(request.SessionToken) ||
			slices.ContainsFunc(inBrowser, func(s store.Session) bool { return s.TokenHash == id })
		if !isAskers {
			continue
		}
		row, user, err := tx.Session(id)
		if err != nil {
			return nil, err
		}
		if !row.Ended {
			sessions = append(sessions, Session{Row: row, User: user})
		}
	}
	return sessions, nil
}

// signOutOf locks the grants, so a refresh on any instance is either seen here with its new token, or refused.
func signOutOf(
	r *identity.Repository, tx store.Tx, sessionID string, request SignOutRequest,
) (signedOut []store.Grant, err error) {
	reachesAll := !request.KeepsOthers
	if reachesAll {
		err = tx.EndSession(sessionID)
	} else if !request.KeepsSession {
		err = tx.ExpireSession(sessionID)
	}
	if err != nil {
		return nil, err
	}
	rows, err := tx.Grants(sessionID, !reachesAll) // Unspent codes die with a session that has ended.
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		if row.SignedOut.IsZero() && (reachesAll || row.ClientID == request.From.ClientID) {
			row.Revoked, row.SignedOut = true, r.Now()
			if err := tx.UpdateGrant(row); err != nil {
				return nil, err
			}
			signedOut = append(signedOut, row)
		}
	}
	return signedOut, nil
}
