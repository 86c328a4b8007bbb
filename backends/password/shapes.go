package password

import (
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"
)

// shape is what a stored value looks like. Its description may quote the pattern's first group, which is never a
// secret.
type shape struct {
	pattern     *regexp.Regexp
	description string
}

var shapes = sync.OnceValue(func() []shape {
	return []shape{
		{
			regexp.MustCompile(`^(\$(?:[1567yPHS]|2[abxy]?|gy|wp|apr1|md5|sha1|scrypt|argon2\w*|pbkdf2[\w-]*)\$)`),
			"a hash that starts with $1",
		},
		{
			regexp.MustCompile(`^((?:pbkdf2_\w+|argon2|bcrypt\w*|scrypt|crypt)\$|(?:pbkdf2|scrypt):)`),
			"a hash that starts with $1",
		},
		{
			regexp.MustCompile(`^(\{(?i:CRYPT|ARGON2\w*|BCRYPT|PBKDF2[\w-]*|S?SHA[\d-]*|[\w-]*MD[45]|[\w-]+-CRYPT|SCRAM-[\w-]+|SASL|noop|PLAIN)\})`), "a hash with the label $1",
		},
		{regexp.MustCompile(`^\{[A-Za-z][\w.@-]{1,40}\}\S{8}`), "a hash with a label in braces"},
		{regexp.MustCompile(`^U?\$[\w-]+[$,]\S{16}`), "a crypt hash, which starts with its kind between two $$"},
		{regexp.MustCompile(`^\*[0-9A-Fa-f]{40}$`), "a hash of MySQL's PASSWORD()"},
		{regexp.MustCompile(`^(?i:0x0[12]00[0-9a-f]{48,})$`), "a hash of SQL Server's PWDENCRYPT()"},
		{regexp.MustCompile(`^md5[0-9a-f]{32}$`), "the hash of a PostgreSQL role"},
		{
			regexp.MustCompile(`^(?:0[xX]|\\x)?[0-9A-Fa-f]{28,}$|^(?:[0-9A-Fa-f]{2}[-: ]){15,}[0-9A-Fa-f]{2}$`),
			"a hash in hexadecimal",
		},
		{regexp.MustCompile(`^[0-7][0-9a-f]{7}[0-7][0-9a-f]{7}$`), "a hash of MySQL's OLD_PASSWORD()"},
		{regexp.MustCompile(`^_[./0-9A-Za-z]{2}\.\.[./0-9A-Za-z]{15}$`), "a hash of BSD's crypt"},
		{
			regexp.MustCompile(`^AQAAAA[A-Za-z0-9+/=]{40,}$|^A[A-P][A-Za-z0-9+/]{64}==$`),
			"a hash for the format aspnet_identity",
		},
		{
			regexp.MustCompile(`^(?:[\w+/-]{22}==|[\w+/-]{27}=|[\w+/-]{43}=|[\w+/-]{86}==|[A-Za-z0-9+/]{38,}={0,2})$`),
			"a hash or Encrypt64 in Base64",
		},
		{
			regexp.MustCompile(`^\S*[$:|*#][A-Za-z0-9+/._-]{22,}=*(?:[$:|*#]\S*)?$|^[A-Za-z0-9+/]{22,}=*[$:|*#]\S+$`),
			"a hash with its salt or settings",
		},
	}
})

// looksLike describes a value that has the shape of a hash, known or not, and otherwise returns "".
func looksLike(text string) string {
	text = strings.TrimSpace(text)
	for _, s := range shapes() {
		if groups := s.pattern.FindStringSubmatchIndex(text); groups != nil {
			return string(s.pattern.ExpandString(nil, s.description, text, groups))
		}
	}
	if isUnpaddedDigest(text) {
		return "a hash in Base64 without padding"
	}
	return ""
}

// isUnpaddedDigest asks for all three kinds of character, which a phrase of that length seldom has.
func isUnpaddedDigest(text string) bool {
	raw, err := base64.RawStdEncoding.Strict().DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(text))
	isMixed := strings.ContainsFunc(text, unicode.IsUpper) &&
		strings.ContainsFunc(text, unicode.IsLower) && strings.ContainsFunc(text, unicode.IsDigit)
	return err == nil && isMixed && slices.Contains([]int{16, 20, 32, 48, 64}, len(raw))
}

// mark is what applications store for someone who must not log in with a password. Django's is ! and random letters.
var mark = regexp.MustCompile(`^(?:[!*:]+|![A-Za-z0-9]{20,}|[!*]+(?i:[01]|LK|NP|locked|disabled|blocked|invalid|none|unusable|no)(?i:[_ -]?password)?(?:[!*].*)?)$`)

var lockPrefix = regexp.MustCompile(`^[!*]+`)

// isNoPassword also knows a hash that was locked by a character before it.
func isNoPassword(text string) bool {
	prefix := lockPrefix.FindString(text)
	isMySQL := prefix == "*" && len(text) == 41
	return mark.MatchString(text) || prefix != "" && !isMySQL && looksLike(text[len(prefix):]) != ""
}

var noPassword = check{form: "a mark for no password", match: func(string) (bool, error) { return false, nil }}
