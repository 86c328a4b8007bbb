package idp

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"slices"

	"github.com/gambridge/gambridge/internal/base/seal"
)

// purpose keeps a value signed for one use from passing for another.
type purpose byte

const (
	forCode      purpose = 'c'
	forAccess    purpose = 'a'
	forRefresh   purpose = 'r'
	forSignOut   purpose = 's'
	forForm      purpose = 'f'
	forBrowser   purpose = 'b'
	forRemote    purpose = 'o'
	forVerifier  purpose = 'v'
	forContinue  purpose = 'n'
	forAssertion purpose = 'x'
	forMemo      purpose = 'm'
	forSessionID purpose = 'i'
)

// A token is a grant's id, its step and a signature: 40 characters, the most that GAM holds of a refresh token or a
// state.
const (
	grantIDBytes   = 12
	stepBytes      = 2
	signatureBytes = 16
)

var encoding = base64.RawURLEncoding.Strict()

// signer derives tokens instead of storing them. So the database alone yields none,
// and yet a sign-out can hand each application its own.
type signer struct {
	secret []byte
}

func (s signer) sign(use purpose, message []byte) []byte {
	mac := hmac.New(sha256.New, s.secret)
	mac.Write([]byte{byte(use)})
	mac.Write(message)
	return mac.Sum(nil)
}

func (s signer) signText(use purpose, message string) string {
	return encoding.EncodeToString(s.sign(use, []byte(message)))
}

func (s signer) seal(label, text string) string { return seal.Secret(s.secret).Seal(label, text) }

func (s signer) unseal(label, sealed string) (text string, opened bool) {
	return seal.Secret(s.secret).Open(label, sealed)
}

func newGrantID() string {
	id := make([]byte, grantIDBytes)
	rand.Read(id)
	return encoding.EncodeToString(id)
}

func (s signer) token(use purpose, grantID string, step int) string {
	id, _ := encoding.DecodeString(grantID) // It comes from newGrantID.
	claim := binary.BigEndian.AppendUint16(id, uint16(step))
	return encoding.EncodeToString(slices.Concat(claim, s.sign(use, claim)[:signatureBytes]))
}

func (s signer) readToken(use purpose, token string) (grantID string, step int, genuine bool) {
	raw, err := encoding.DecodeString(token)
	if err != nil || len(raw) != grantIDBytes+stepBytes+signatureBytes {
		return "", 0, false
	}
	grantID, step = encoding.EncodeToString(raw[:grantIDBytes]), int(binary.BigEndian.Uint16(raw[grantIDBytes:]))
	if !sameSecret(token, s.token(use, grantID, step)) {
		return "", 0, false
	}
	return grantID, step, true
}

// sameSecret takes a time that tells neither content nor length.
func sameSecret(given, want string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(want))
	return hmac.Equal(a[:], b[:])
}
