package password

import (
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"
)

// form is a hash that describes itself. read gets the pattern's groups, the whole text first.
type form struct {
	pattern *regexp.Regexp
	read    func(groups []string) (check, error)
}

func formOf(pattern string, read func([]string) (check, error)) form {
	return form{regexp.MustCompile(pattern), read}
}

// The patterns are strict about lengths, so that a hash cut short by its column is unusable rather than never matching.
// They are compiled at first use, since they take half a megabyte that a bridge to a directory never needs.
var forms = sync.OnceValue(func() []form {
	return []form{
		formOf(`^(bcrypt\$|bcrypt_sha256\$|\$wp)?(\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53})$`, readBcrypt),
		formOf(`^(?:argon2)?(\$argon2(?:id|i|d)\$v=19\$([mtp=,\d]+)\$[A-Za-z0-9+/]{11,}\$[A-Za-z0-9+/]{22,172})$`,
			readArgon2),
		formOf(`^\$scrypt\$ln=(\d{1,2}),r=(\d{1,4}),p=(\d{1,4})\$([A-Za-z0-9+./]*)\$([A-Za-z0-9+./]{22,172})$`,
			readPasslibScrypt),
		formOf(`^scrypt\$(\d{1,9})\$([^$]+)\$(\d{1,4})\$(\d{1,4})\$([A-Za-z0-9+/]{86}==)$`, readDjangoScrypt),
		formOf(`^\$pbkdf2(?:-(sha256|sha512))?\$(\d{1,10})\$([A-Za-z0-9+./]*)\$([A-Za-z0-9+./]+)$`, readPasslibPBKDF2),
		formOf(`^pbkdf2_(sha1|sha256)\$(\d{1,10})\$([^$]+)\$([A-Za-z0-9+/=]+)$`, readDjangoPBKDF2),
		formOf(`^\$5\$(?:rounds=(\d{1,10})\$)?[^$]{0,16}\$[./A-Za-z0-9]{43}$`, readSHACrypt),
		formOf(`^\$6\$(?:rounds=(\d{1,10})\$)?[^$]{0,16}\$[./A-Za-z0-9]{86}$`, readSHACrypt),
		formOf(`^\$1\$[^$]{0,8}\$[./A-Za-z0-9]{22}$`, readMD5Crypt),
		formOf(`^\$y\$j([./A-Za-z0-9])([./A-Za-z0-9])\$[./A-Za-z0-9]{0,86}\$[./A-Za-z0-9]{43}$`, readYescrypt),
		formOf(`^(U?)\$([PH])\$([./A-Za-z0-9])([./A-Za-z0-9]{8})([./A-Za-z0-9]{22})$`, readPHPass),
		formOf(`^(U?)\$(S)\$([./A-Za-z0-9])([./A-Za-z0-9]{8})([./A-Za-z0-9]{43})$`, readPHPass),
		formOf(`^pbkdf2:(sha1|sha224|sha256|sha384|sha512):(\d{1,10})\$([^$]+)\$([0-9a-f]+)$`, readWerkzeugPBKDF2),
		formOf(`^scrypt:(\d{1,9}):(\d{1,4}):(\d{1,4})\$([^$]+)\$([0-9a-f]{128})$`, readWerkzeugScrypt),
		formOf(`^(md5|sha1|sha224|sha256|sha384|sha512)\$([^$]*)\$([0-9a-f]{32,})$`, readSaltedDigest),
		formOf(`^([0-9a-f]{32}):([!-9;-~]{1,64})$`, readJoomla),
		formOf(`^\{PBKDF2\}\$1\$([^$]+)\$(\d{1,10})\$([0-9a-f]{40})$`, readDovecotPBKDF2),
		formOf(`^\{pbkdf2\}([0-9a-f]{16})([0-9a-f]{64})$`, readSpringPBKDF2(SHA1, 185_000)),
		formOf(`^\{pbkdf2@SpringSecurity_v5_8\}([0-9a-f]{32})([0-9a-f]{64})$`, readSpringPBKDF2(SHA256, 310_000)),
		formOf(`^\{scrypt(?:@\w+)?\}\$([0-9a-f]{5,6})\$([A-Za-z0-9+/=]+)\$([A-Za-z0-9+/]{43}=)$`, readSpringScrypt),
		formOf(`^\{sha256\}([0-9a-f]{16})([0-9a-f]{64})$`, readSpringSHA256),
		formOf(`^\{(MD5|SHA-1|SHA-256)\}(\{[^}]*\})?([0-9a-f]{32,})$`, readSpringDigest),
		formOf(`^\{(?i:(S|PLAIN-|LDAP-)?(MD5|SHA1?|SHA256|SHA384|SHA512)(\.HEX|\.B64|\.BASE64)?)\}([A-Za-z0-9+/=]+)$`,
			readLDAPDigest),
		formOf(`(?s)^\{(?:noop|(?i:PLAIN|CLEAR|CLEARTEXT))\}(.+)$`, readLabelledClearText),
	}
})

// wrapper is a label that OpenLDAP, Dovecot or Spring puts before a hash that needs none.
var wrapper = regexp.MustCompile(
	`^(\{(?i:crypt|(?:md5|blf|sha256|sha512)-crypt|md5|argon2(?:i|id|@\w+)?|bcrypt)\})\$|^(\{ldap\})\{`)

func detect(text string) (c check, described bool, err error) {
	if label := wrapper.FindStringSubmatch(text); label != nil {
		text = text[len(label[1]+label[2]):]
	}
	for _, f := range forms() {
		if groups := f.pattern.FindStringSubmatch(text); groups != nil {
			c, err = f.read(groups)
			return c, true, err
		}
	}
	return check{}, false, nil
}

// shape is what a stored value looks like. Its description may quote the pattern's first group, which is never a
// secret.
type shape struct {
	pattern     *regexp.Regexp
	description string
}

func shapeOf(pattern, description string) shape {
	return shape{regexp.MustCompile(pattern), description}
}

var shapes = sync.OnceValue(func() []shape {
	return []shape{
		shapeOf(`^(\$(?:[1567yPHS]|2[abxy]?|gy|wp|apr1|md5|sha1|scrypt|argon2\w*|pbkdf2[\w-]*)\$)`,
			"a hash that starts with $1"),
		shapeOf(`^((?:pbkdf2_\w+|argon2|bcrypt\w*|scrypt|crypt)\$|(?:pbkdf2|scrypt):)`, "a hash that starts with $1"),
		shapeOf(`^(\{(?i:CRYPT|ARGON2\w*|BCRYPT|PBKDF2[\w-]*|S?SHA[\d-]*|[\w-]*MD[45]|[\w-]+-CRYPT|SCRAM-[\w-]+|SASL|noop|PLAIN)\})`,
			"a hash with the label $1"),
		shapeOf(`^\{[A-Za-z][\w.@-]{1,40}\}\S{8}`, "a hash with a label in braces"),
		shapeOf(`^U?\$[\w-]+[$,]\S{16}`, "a crypt hash, which starts with its kind between two $$"),
		shapeOf(`^\*[0-9A-Fa-f]{40}$`, "a hash of MySQL's PASSWORD()"),
		shapeOf(`^(?i:0x0[12]00[0-9a-f]{48,})$`, "a hash of SQL Server's PWDENCRYPT()"),
		shapeOf(`^md5[0-9a-f]{32}$`, "the hash of a PostgreSQL role"),
		shapeOf(`^(?:0[xX]|\\x)?[0-9A-Fa-f]{28,}$|^(?:[0-9A-Fa-f]{2}[-: ]){15,}[0-9A-Fa-f]{2}$`, "a hash in hexadecimal"),
		shapeOf(`^[0-7][0-9a-f]{7}[0-7][0-9a-f]{7}$`, "a hash of MySQL's OLD_PASSWORD()"),
		shapeOf(`^_[./0-9A-Za-z]{2}\.\.[./0-9A-Za-z]{15}$`, "a hash of BSD's crypt"),
		shapeOf(`^AQAAAA[A-Za-z0-9+/=]{40,}$|^A[A-P][A-Za-z0-9+/]{64}==$`, "a hash for the format aspnet_identity"),
		shapeOf(`^(?:[\w+/-]{22}==|[\w+/-]{27}=|[\w+/-]{43}=|[\w+/-]{86}==|[A-Za-z0-9+/]{38,}={0,2})$`,
			"a hash or Encrypt64 in Base64"),
		shapeOf(`^\S*[$:|*#][A-Za-z0-9+/._-]{22,}=*(?:[$:|*#]\S*)?$|^[A-Za-z0-9+/]{22,}=*[$:|*#]\S+$`,
			"a hash with its salt or settings"),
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

// isNoPassword also knows a hash that was locked by a character before it.
func isNoPassword(text string) bool {
	prefix := text[:len(text)-len(strings.TrimLeft(text, "!*"))]
	isMySQL := prefix == "*" && len(text) == 41
	return mark.MatchString(text) || prefix != "" && !isMySQL && looksLike(text[len(prefix):]) != ""
}

var noPassword = check{form: "a mark for no password", match: func(string) (bool, error) { return false, nil }}
