package password

import (
	"regexp"
	"sync"
)

// form is a hash that describes itself. read gets the pattern's groups, the whole text first.
type form struct {
	pattern *regexp.Regexp
	read    func(groups []string) (check, error)
}

// The patterns are strict about lengths, so that a hash cut short by its column is unusable rather than never matching.
// They are compiled at first use, since they take half a megabyte that a bridge to a directory never needs.
var forms = sync.OnceValue(func() []form {
	return []form{
		{regexp.MustCompile(`^(bcrypt\$|bcrypt_sha256\$|\$wp)?(\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53})$`), readBcrypt},
		{
			regexp.MustCompile(`^(?:argon2)?(\$argon2(?:id|i|d)\$v=19\$([mtp=,\d]+)\$[A-Za-z0-9+/]{11,}\$[A-Za-z0-9+/]{22,172})$`), readArgon2,
		},
		{
			regexp.MustCompile(`^\$scrypt\$ln=(\d{1,2}),r=(\d{1,4}),p=(\d{1,4})\$([A-Za-z0-9+./]*)\$([A-Za-z0-9+./]{22,172})$`),
			readPasslibScrypt,
		},
		{regexp.MustCompile(`^scrypt\$(\d{1,9})\$([^$]+)\$(\d{1,4})\$(\d{1,4})\$([A-Za-z0-9+/]{86}==)$`), readDjangoScrypt},
		{
			regexp.MustCompile(`^\$pbkdf2(?:-(sha256|sha512))?\$(\d{1,10})\$([A-Za-z0-9+./]*)\$([A-Za-z0-9+./]+)$`),
			readPasslibPBKDF2,
		},
		{regexp.MustCompile(`^pbkdf2_(sha1|sha256)\$(\d{1,10})\$([^$]+)\$([A-Za-z0-9+/=]+)$`), readDjangoPBKDF2},
		{regexp.MustCompile(`^\$5\$(?:rounds=(\d{1,10})\$)?[^$]{0,16}\$[./A-Za-z0-9]{43}$`), readSHACrypt},
		{regexp.MustCompile(`^\$6\$(?:rounds=(\d{1,10})\$)?[^$]{0,16}\$[./A-Za-z0-9]{86}$`), readSHACrypt},
		{regexp.MustCompile(`^\$1\$[^$]{0,8}\$[./A-Za-z0-9]{22}$`), readMD5Crypt},
		{regexp.MustCompile(`^\$y\$j([./A-Za-z0-9])([./A-Za-z0-9])\$[./A-Za-z0-9]{0,86}\$[./A-Za-z0-9]{43}$`), readYescrypt},
		{regexp.MustCompile(`^(U?)\$([PH])\$([./A-Za-z0-9])([./A-Za-z0-9]{8})([./A-Za-z0-9]{22})$`), readPHPass},
		{regexp.MustCompile(`^(U?)\$(S)\$([./A-Za-z0-9])([./A-Za-z0-9]{8})([./A-Za-z0-9]{43})$`), readPHPass},
		{
			regexp.MustCompile(`^pbkdf2:(sha1|sha224|sha256|sha384|sha512):(\d{1,10})\$([^$]+)\$([0-9a-f]+)$`),
			readWerkzeugPBKDF2,
		},
		{regexp.MustCompile(`^scrypt:(\d{1,9}):(\d{1,4}):(\d{1,4})\$([^$]+)\$([0-9a-f]{128})$`), readWerkzeugScrypt},
		{regexp.MustCompile(`^(md5|sha1|sha224|sha256|sha384|sha512)\$([^$]*)\$([0-9a-f]{32,})$`), readSaltedDigest},
		{regexp.MustCompile(`^([0-9a-f]{32}):([!-9;-~]{1,64})$`), readJoomla},
		{regexp.MustCompile(`^\{PBKDF2\}\$1\$([^$]+)\$(\d{1,10})\$([0-9a-f]{40})$`), readDovecotPBKDF2},
		{regexp.MustCompile(`^\{pbkdf2\}([0-9a-f]{16})([0-9a-f]{64})$`), readSpringPBKDF2(SHA1, 185_000)},
		{
			regexp.MustCompile(`^\{pbkdf2@SpringSecurity_v5_8\}([0-9a-f]{32})([0-9a-f]{64})$`),
			readSpringPBKDF2(SHA256, 310_000),
		},
		{
			regexp.MustCompile(`^\{scrypt(?:@\w+)?\}\$([0-9a-f]{5,6})\$([A-Za-z0-9+/=]+)\$([A-Za-z0-9+/]{43}=)$`),
			readSpringScrypt,
		},
		{regexp.MustCompile(`^\{sha256\}([0-9a-f]{16})([0-9a-f]{64})$`), readSpringSHA256},
		{regexp.MustCompile(`^\{(MD5|SHA-1|SHA-256)\}(\{[^}]*\})?([0-9a-f]{32,})$`), readSpringDigest},
		{
			regexp.MustCompile(`^\{(?i:(S|PLAIN-|LDAP-)?(MD5|SHA1?|SHA256|SHA384|SHA512)(\.HEX|\.B64|\.BASE64)?)\}([A-Za-z0-9+/=]+)$`), readLDAPDigest,
		},
		{regexp.MustCompile(`(?s)^\{(?:noop|(?i:PLAIN|CLEAR|CLEARTEXT))\}(.+)$`), readLabelledClearText},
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
