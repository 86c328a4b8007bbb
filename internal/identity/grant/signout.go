package gamclient

import (
	"context"
	"errors"
	"slices"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// SignOutMode says how far a sign-out reaches.
type SignOutMode string

// The zero SignOutMode means SignOutAll.
const (
	SignOutAll         SignOutMode = "all"         // every application in that browser
	SignOutProvider    SignOutMode = "provider"    // the application, and the provider's session
	SignOutApplication SignOutMode = "application" // the application alone
)

// SignOutRequest is a sign-out as it arrives from a browser.
type SignOutRequest struct {
	// From is the grant of the token that the application sent. If that is spent or gone, only ClientID is set.
	From Grant
	Mode SignOutMode
	// Browser and SessionToken are those of the browser that asks. They may be newer than the token's, because an
	// application's cookie can outlive the provider's.
	Browser, SessionToken string
	// Agreed says that the person at that browser has asked to be signed out, whoever the token belongs to.
	Agreed bool
}

// SignOutResult says what a sign-out did.
type SignOutResult struct {
	// Grants were signed out. The newest is first.
	Grants []Grant
	// Sessions are those of the asking browser that the sign-out has closed. Nobody else may learn their hints.
	Sessions []Session
	// User is whose sign-out it was, if that is known.
	User User
	// IsSignedIn says that the session of SessionToken goes on.
	IsSignedIn bool
}

// SignOut ends, in one transaction, all that a sign-out from this grant reaches.
// It returns the grants that it signed out, the newest first.
func (r *Repository) SignOut(ctx context.Context, from Grant, mode SignOutMode) (signedOut []Grant, err error) {
	result, err := r.SignOutBrowser(ctx, SignOutRequest{From: from, Mode: mode, Browser: from.Browser})
	return result.Grants, err
}

// SignOutBrowser is SignOut that also reaches what the token's user has in the browser that asks. It asks no source.
func (r *Repository) SignOutBrowser(ctx context.Context, request SignOutRequest) (result SignOutResult, err error) {
	if err := r.write(ctx, func(tx store.Tx) error {
		if err := tx.Lock(request.From.SessionID, request.From.Browser, request.Browser); err != nil {
			return err
		}
		sessions, user, err := r.reach(tx, request)
		if err != nil {
			return err
		}
		result = SignOutResult{User: user}
		if result.Sessions, err = r.askersSessions(tx, sessions, request); err != nil {
			return err
		}
		for _, session := range sessions {
			grants, err := r.signOutOf(tx, session, request)
			if err != nil {
				return err
			}
			result.Grants = append(result.Grants, grants...)
		}
		_, _, err = r.liveSession(tx, request.SessionToken)
		result.IsSignedIn = err == nil
		return unlessRefusal(err)
	}); err != nil {
		return SignOutResult{}, err
	}
	slices.SortStableFunc(result.Grants, func(a, b Grant) int { return b.Created.Compare(a.Created) })
	return result, nil
}

// reach returns the sessions that the token's user has in the token's browser and in the one that asks. Another
// person's end only in the browser that asks: if the token is from there and unexpired, if it is now that user's,
// or if they agree.
func (r *Repository) reach(tx store.Tx, request SignOutRequest) (ids []string, user User, err error) {
	_, owner, err := tx.Session(request.From.SessionID)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, user, err
	}
	current, present, err := r.liveSession(tx, request.SessionToken)
	if unlessRefusal(err) != nil {
		return nil, user, err
	}
	tokensUser, isRecent := owner.GUID, r.config.Now().Before(request.From.Expires)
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
	return slices.Compact(ids), r.userOf(owner), nil
}

func (r *Repository) askersSessions(
	tx store.Tx, reached []string, request SignOutRequest,
) (sessions []Session, err error) {
	inBrowser, err := tx.BrowserSessions(request.Browser)
	if err != nil || request.Mode == SignOutApplication {
		return nil, err
	}
	for _, id := range reached {
		isAskers := id == digest(request.SessionToken) ||
			slices.ContainsFunc(inBrowser, func(s store.Session) bool { return s.TokenHash == id })
		if !isAskers {
			continue
		}
		row, user, err := tx.Session(id)
		if err != nil {
			return nil, err
		}
		if !row.Ended {
			sessions = append(sessions, r.sessionOf(row, user))
		}
	}
	return sessions, nil
}

// signOutOf locks the grants, so a refresh on any instance is either seen here with its new token, or refused.
func (r *Repository) signOutOf(tx store.Tx, sessionID string, request SignOutRequest) (signedOut []Grant, err error) {
	reachesAll := request.Mode == "" || request.Mode == SignOutAll
	if reachesAll {
		err = tx.EndSession(sessionID)
	} else if request.Mode == SignOutProvider {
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
			row.Revoked, row.SignedOut = true, r.config.Now()
			if err := tx.UpdateGrant(row); err != nil {
				return nil, err
			}
			signedOut = append(signedOut, grantOf(row))
		}
	}
	return signedOut, nil
}
