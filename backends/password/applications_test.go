package password

import (
	"errors"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// These are from hashcat's list of example hashes, and from Spring Security's reference manual.
func TestPublishedHashes(t *testing.T) {
	if testing.Short() {
		t.Skip("the published hashes have their real costs")
	}
	for stored, typed := range map[string]string{
		"$wp$2y$10$lzlQrRRhLSjz486bA9CKHuZRPoKz4uviT251Sq/r5OzKUBbrXwnQW":      "hashcat",
		"$S$C33783772bRXEx1aCsvY.dqgaaSu76XmVlKrW9Qu8IQlvxHlmzLf":              "hashcat",
		"19e0e8d91c722e7091ca7a6a6fb0f4fa:54718031842521651757785603028777":    "hashcat",
		"{bcrypt}$2a$10$dXJ3SW6G7P50lGmMkkmwe.20cQQubK3.HZWzG3YB1tlRy.fqvM/BG": "password",
		"{noop}password": "password",
		"{pbkdf2}5d923b44a6d129f3ddf3e3c8d29412723dcbde72445e8ef6bf3b508fbf17fa4ed4d6b99ca763d8dc":                                                             "password",
		"{sha256}97cde38028ad898ebc02e690819fa220e88c62e0699403e94fff291cfffaf8410849f27605abcbc0":                                                             "password",
		"{scrypt}$e0801$8bWJaSu2IKSn9Z9kM+TPXfOc/9bdYSrN1oD9qfVThWEwdRTnO7re7Ei+fUZRJ68k9lTyuTeUp4of4g24hHnazw==$OAOec05+bXxvuu/1qZ6NUR+xQYvYv7BeL1QxwRpY5Pc=": "password",
	} {
		expectOnly(t, Scheme{Format: Clear}, typed, stored, "")
	}
	expectOnly(t, Scheme{Format: ASPNETMembership}, "hashcat", "utkfN0EOgljbv5FoZ6+AcZD5iLk=", "bEtiVGhPNlZpcUN4a3ExTg==")
}

// These were computed with Python's hashlib and hmac, from each application's description of its form.
func TestDescribedHashes(t *testing.T) {
	for _, stored := range []string{
		"scrypt:64:8:1$salt$a78c1210053968fcb0b919a1e519849e7b8526e055f24e5e0a735a808f83126baf54cfe6fb3b37b67f1c1b79157564842e91404e3a5a0b694431192b0b3827af",
		"{pbkdf2@SpringSecurity_v5_8}30313233343536373839616263646566eccea59ba91e2705b3f96b411b6cfa07137434dd3620ddf3ff9e20d7e176c303",
		"{SHA-256}{c2FsdA==}d40bc8bb14f8965a5a4f770d3e6914499b819f62e5476bd1bdf676c783c350dd",
		"{MD5}528059d6e5084feff6cbb1d11dbb19ee",
		"{ldap}{SHA}k/aoUjq32MM7H5+yzuRXFOmB2bc=",
		"U$S$5saltsaltgXxkyFUi9gre67tgH2jRJxjz5NuIyLzySB5G7UzOkct",
	} {
		if testing.Short() && strings.HasPrefix(stored, "{pbkdf2@") {
			continue // Its label stands for 310,000 rounds.
		}
		expectOnly(t, Scheme{}, "señor", stored, "")
	}
	for _, stored := range []string{
		"JhRsTS+CK/5HmQ53BPPv5cUila0wnbB3TYcUs6vCcvw=",
		"azZSOEvczG+Izg8FkE032K/Tk1+27SOvbNn1uAdvWocSBjLJEEeMiuYcP4YPgmH1pO/5QgSjrfqYTvN+hh7aZQ==",
		"L89S/faaJc3AmxI161iGLT+Xmag=",
		"XgImhcYdT8SPaqq5Bf9Tv9l/t81AfchYWAW7TuvmrgY=",
	} {
		expectOnly(t, Scheme{Format: ASPNETMembership}, "señor", stored, "MDEyMzQ1Njc4OWFiY2RlZg==  ")
	}
}

func TestEncrypt64WithTheRowsKey(t *testing.T) {
	expectOnly(t, Scheme{Format: Encrypt64}, testserver.RecordedPassword,
		"UBC03L6GAoxLpBYQPF781g==", testserver.RecordedKey)
}

func TestAMarkForNoPasswordMatchesNothing(t *testing.T) {
	for _, format := range Formats() {
		for _, stored := range []string{
			"!" + strings.Repeat("aB3x", 10), "!", "!!", "*", ":", "*LK*", "*0", "*NOPASSWORD*",
			"!unusable_password", "!locked", "!$2b$10$" + strings.Repeat("A", 53),
		} {
			if got, err := (Scheme{Format: format}).Verify(t.Context(), stored, []byte(stored), nil); got.Match || err != nil {
				t.Errorf("%s as %s: %+v, %v", stored, format, got, err)
			}
		}
	}
}

func TestAnUnknownHashIsNoClearText(t *testing.T) {
	digits, letters := strings.Repeat("5f", 20), strings.Repeat("xY7", 9)
	for stored, look := range map[string]string{
		"pbkdf2:sha256$salt$" + digits: "starts with pbkdf2:",
		"$apr1$a$" + letters:           "starts with $apr1$", "{CRYPT}aaqPiZY5xR5l.": "label {CRYPT}",
		"{WHIRLPOOL}" + letters: "label in braces",
		"$kind$a$" + letters:    "crypt hash", "*" + digits: "MySQL", digits: "hexadecimal",
		letters + "=": "Base64", "whirlpool$salt$" + digits: "salt",
		digits + ":salt": "salt", "1000:" + letters + ":" + letters: "salt",
		"5F-4D-CC-3B-5A-A7-65-D6-1D-83-27-DE-B8-82-CF-99": "hexadecimal",
		" " + digits[:31] + "\r\n":                        "hexadecimal", "5d2e19393cc5ef67": "OLD_PASSWORD",
		"n4bQgYhMfWWaL-qgxVrQFaO_TxsrC4Is0V1sFbDwCgg": "Base64",
		"X03MO1qnZdYdgyfeuILPmQ":                      "Base64", "_J9..CCCCXBrJUJV154M": "BSD",
		"AQAAAAIAAAAyAAAAEOMwvh3+FZxqkdMBz2ekgGhwQ4B6pZWND6zgESBuWiHw": "aspnet_identity",
	} {
		got, err := Scheme{Format: Clear}.Verify(t.Context(), stored, []byte(stored), nil)
		if got.Match || !errors.Is(err, ErrUnusable) || !strings.Contains(err.Error(), look) {
			t.Errorf("%s: %+v, %v", stored, got, err)
		}
	}
	for _, typed := range []string{
		"pa$$word", "$uper$ecret", "!Hola123", "*star*", "{abc}1", "a:b", "12345678", "correct-horse-battery-staple",
	} {
		expectOnly(t, Scheme{Format: Clear}, typed, typed, "")
	}
}
