package factor

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/gambridge/gambridge/internal/base/seal"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const browserPrefix = "browser "

// BrowserHandle returns the handle of one login in one browser. A browser sends a form again on a reload or a double
// click, and shows only the last answer. So under such a handle, the same code gives the same outcome again.
func BrowserHandle(browser, login string) string {
	return browserPrefix + identity.Digest(browser) + " " + login
}

// secretToEnrol returns a sealed secret for a user who has none. One browser keeps getting the same secret, because the
// person may have scanned it before a reload.
func (r Steps) secretToEnrol(tx store.Tx, user store.User, handle string) (string, error) {
	fresh := seal.Secret(r.Secret).Seal(user.GUID, newTOTPSecret())
	rest, isBrowsers := strings.CutPrefix(handle, browserPrefix)
	if !isBrowsers {
		return fresh, nil
	}
	browser, _, _ := strings.Cut(rest, " ")
	name := identity.Digest("secret " + browser + " " + user.GUID)
	shown, err := tx.Pending(name, r.Now())
	if errors.Is(err, store.ErrNotFound) {
		shown, err = store.Pending{User: user.GUID, SealedSecret: fresh}, nil
	}
	if err != nil {
		return "", err
	}
	return shown.SealedSecret, tx.PutPending(name, shown, r.Now().Add(pendingFor))
}

// outcome is what a repeated step needs. It is sealed with the handle and the code, which the database does not have.
type outcome struct {
	SessionID     string   `json:"session_id"`
	Token         string   `json:"token,omitempty"`
	RecoveryCodes []string `json:"recovery_codes,omitempty"`
}

func (s *lastStep) outcomeName() string {
	return identity.Digest(fmt.Sprintf("finished %t %s", s.enrols, s.handle))
}

func (s *lastStep) outcomeKey() seal.Secret {
	return seal.Secret(s.Secret + "\x00" + s.handle + "\x00" + plainCode(s.code))
}

func (s *lastStep) keepOutcome(tx store.Tx, done Finished) error {
	if !strings.HasPrefix(s.handle, browserPrefix) {
		return nil
	}
	text, err := json.Marshal(outcome{done.Session.Row.TokenHash, done.Session.Token, done.RecoveryCodes})
	if err != nil {
		return err
	}
	finished := store.Pending{User: s.user.GUID, SealedOutcome: s.outcomeKey().Seal(s.user.GUID, string(text))}
	return tx.PutPending(s.outcomeName(), finished, s.Now().Add(pendingFor))
}

func (s *lastStep) openOutcome() (kept outcome, err error) {
	text, isSameCode := s.outcomeKey().Open(s.user.GUID, s.pending.SealedOutcome)
	if !isSameCode {
		return kept, identity.ErrNoFirstFactor.Because("this login has been finished already, with another code")
	}
	err = json.Unmarshal([]byte(text), &kept)
	return kept, err
}

// repeat returns the outcome again, unless the person has signed out meanwhile.
func (s *lastStep) repeat(tx store.Tx) (Finished, error) {
	kept, err := s.openOutcome()
	if err != nil {
		return Finished{}, err
	}
	row, user, err := access.SessionInForce(s.Repository, tx, kept.SessionID)
	if identity.UnlessRefusal(err) == nil && (err != nil || s.Now().UnixMilli() >= row.Expires) {
		err = identity.ErrNoFirstFactor.Because("this login has been finished already, and its session has ended")
	}
	return Finished{grant.Session{Row: row, User: user, Token: kept.Token}, kept.RecoveryCodes}, err
}
