package flow

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"math"
	"slices"

	"github.com/gambridge/gambridge/internal/base/seal"
)

// purpose keeps a value signed for one use from passing for another.
type purpose byte

// The purposes.
const (
	forCode      purpose = 'c'
	ForAccess    purpose = 'a'
	forRefresh   purpose = 'r'
	ForSignOut   purpose = 's'
	forForm      purpose = 'f'
	forBrowser   purpose = 'b'
	forRemote    purpose = 'o'
	forVerifier  purpose = 'v'
	forContinue  purpose = 'n'
	forAssertion purpose = 'x'
	forMemo      purpose = 'm'
	ForSessionID purpose = 'i'
	forClient    purpose = 'k'
	forFactor    purpose = '2'
)

// A token is a grant's id, its step and a signature: 40 characters, the most that GAM holds of a refresh token or a
// state. The step has two bytes, and four after 65,535 refreshes.
const (
	grantIDBytes   = 12
	signatureBytes = 16
)

var encoding = base64.RawURLEncoding.Strict()

// Signer derives tokens instead of storing them. So the database alone yields none,
// and yet a sign-out can hand each application its own.
type Signer struct {
	seal.Secret
}

func (s Signer) sign(use purpose, message []byte) []byte {
	mac := hmac.New(sha256.New, []byte(s.Secret))
	mac.Write([]byte{byte(use)})
	mac.Write(message)
	return mac.Sum(nil)
}

func (s Signer) signText(use purpose, message string) string {
	return encoding.EncodeToString(s.sign(use, []byte(message)))
}

func newGrantID() string {
	id := make([]byte, grantIDBytes)
	rand.Read(id)
	return encoding.EncodeToString(id)
}

// Token returns the code or token of a grant at one step.
func (s Signer) Token(use purpose, grantID string, step int) string {
	id, _ := encoding.DecodeString(grantID) // It comes from newGrantID.
	claim := binary.BigEndian.AppendUint16(id, uint16(step))
	if step > math.MaxUint16 {
		claim = binary.BigEndian.AppendUint32(id, uint32(step))
	}
	return encoding.EncodeToString(slices.Concat(claim, s.sign(use, claim)[:signatureBytes]))
}

// ReadToken undoes [Signer.Token].
func (s Signer) ReadToken(use purpose, token string) (grantID string, step int, genuine bool) {
	raw, err := encoding.DecodeString(token)
	stepBytes := len(raw) - grantIDBytes - signatureBytes
	if err != nil || stepBytes != 2 && stepBytes != 4 {
		return "", 0, false
	}
	grantID = encoding.EncodeToString(raw[:grantIDBytes])
	for _, digit := range raw[grantIDBytes : grantIDBytes+stepBytes] {
		step = step<<8 | int(digit)
	}
	if !SameSecret(token, s.Token(use, grantID, step)) {
		return "", 0, false
	}
	return grantID, step, true
}

// SameSecret compares in a time that tells neither content nor length.
func SameSecret(given, want string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(want))
	return hmac.Equal(a[:], b[:])
}
