package factor

import (
	"crypto/rand"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pquerna/otp/hotp"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const (
	codeSeconds   = 30
	recoveryCodes = 10
	// A recovery code has 80 random bits, which a plain digest hides well enough.
	recoveryLetters = 16
)

// newTOTPSecret returns 160 bits in Base32.
func newTOTPSecret() string { return (rand.Text() + rand.Text())[:32] }

func totpAddress(issuer, name, secret string) string {
	label := strings.NewReplacer(":", " ", "/", " ")
	address := url.URL{
		Scheme: "otpauth", Host: "totp", Path: "/" + label.Replace(issuer) + ":" + label.Replace(name),
		RawQuery: url.Values{"secret": {secret}, "issuer": {label.Replace(issuer)}}.Encode(),
	}
	return address.String()
}

func plainCode(typed string) string {
	return strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(typed, "-", " ")), ""))
}

// spendCode returns the factor without this code, and without any earlier one. secret is empty if it is unreadable.
func spendCode(
	factor store.SecondFactor, secret, typed string, now time.Time,
) (after store.SecondFactor, isRight bool) {
	code := plainCode(typed)
	if at := slices.Index(factor.RecoveryCodes, identity.Digest(code)); at >= 0 {
		factor.RecoveryCodes = slices.Delete(slices.Clone(factor.RecoveryCodes), at, at+1)
		return factor, true
	}
	// The latest first, so that a code which two steps share cannot be used twice.
	current := now.Unix() / codeSeconds
	for step := current + 1; secret != "" && step >= max(current-1, factor.LastStep+1); step-- {
		if hotp.Validate(code, uint64(step), secret) { //nolint:gosec // It is after 1970.
			factor.LastStep = step
			return factor, true
		}
	}
	return factor, false
}

func newRecoveryCodes() (shown, digests []string) {
	for range recoveryCodes {
		code := strings.ToLower(rand.Text()[:recoveryLetters])
		shown = append(shown, code[:4]+"-"+code[4:8]+"-"+code[8:12]+"-"+code[12:])
		digests = append(digests, identity.Digest(code))
	}
	return shown, digests
}
