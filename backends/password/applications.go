package password

import (
	"bytes"
	"crypto/hmac"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

func mac(format Format, key, message []byte) []byte {
	keyed := hmac.New(digests[format], key)
	keyed.Write(message)
	return keyed.Sum(nil)
}

// hexDigest reads a digest, which must be whole.
func hexDigest(form string, format Format, digits string) ([]byte, error) {
	digest, err := hex.DecodeString(digits)
	if err != nil || len(digest) != digests[format]().Size() {
		return nil, fmt.Errorf("the %s hash is damaged", form)
	}
	return digest, nil
}

// evenHex reads digits that a pattern has counted.
func evenHex(digits string) []byte {
	decoded, _ := hex.DecodeString(digits)
	return decoded
}

func quick(form string, matches func(typed []byte) bool) check {
	return check{form: form, weak: true, match: func(typed string) (bool, error) { return matches([]byte(typed)), nil }}
}

func readWerkzeugPBKDF2(groups []string) (check, error) {
	key, err := hexDigest("PBKDF2", Format(groups[1]), groups[4])
	if err != nil {
		return check{}, err
	}
	return pbkdf2Check("PBKDF2", Format(groups[1]), number(groups[2]), []byte(groups[3]), key)
}

func readWerkzeugScrypt(groups []string) (check, error) {
	return scryptCheck(number(groups[1]), number(groups[2]), number(groups[3]), []byte(groups[4]), evenHex(groups[5]))
}

// readSaltedDigest tries both meanings of sha1$salt$digest: Django's salt before the password, and Werkzeug's HMAC.
func readSaltedDigest(groups []string) (check, error) {
	format, salt := Format(groups[1]), []byte(groups[2])
	want, err := hexDigest(groups[1], format, groups[3])
	return quick("salted "+groups[1], func(typed []byte) bool {
		return same(sum(format, salt, typed), want) || same(mac(format, salt, typed), want)
	}), err
}

func readJoomla(groups []string) (check, error) {
	return quick("Joomla's MD5", func(typed []byte) bool {
		return same(sum(MD5, typed, []byte(groups[2])), evenHex(groups[1]))
	}), nil
}

func readDovecotPBKDF2(groups []string) (check, error) {
	return pbkdf2Check("PBKDF2", SHA1, number(groups[2]), []byte(groups[1]), evenHex(groups[3]))
}

// readSpringPBKDF2 takes the settings that the label stands for, since the hash holds none.
func readSpringPBKDF2(format Format, rounds int64) func([]string) (check, error) {
	return func(groups []string) (check, error) {
		return pbkdf2Check("PBKDF2", format, rounds, evenHex(groups[1]), evenHex(groups[2]))
	}
}

// readSpringScrypt reads its costs from one number: the logarithm of N, r and p, a byte each.
func readSpringScrypt(groups []string) (check, error) {
	costs, costsErr := strconv.ParseInt(groups[1], 16, 64)
	salt, saltErr := base64.StdEncoding.DecodeString(groups[2])
	key, keyErr := base64.StdEncoding.DecodeString(groups[3])
	if errors.Join(costsErr, saltErr, keyErr) != nil {
		return check{}, errors.New("the scrypt hash is damaged")
	}
	return scryptCheck(1<<min(costs>>16, 40), costs>>8&0xff, costs&0xff, salt, key)
}

func readSpringSHA256(groups []string) (check, error) {
	return quick("Spring's SHA-256", func(typed []byte) bool {
		digest := append(evenHex(groups[1]), typed...)
		for range 1024 {
			digest = sum(SHA256, digest)
		}
		return same(digest, evenHex(groups[2]))
	}), nil
}

// readSpringDigest keeps the salt's braces, which Spring hashes too.
func readSpringDigest(groups []string) (check, error) {
	form, format := "{"+groups[1]+"}", Format(strings.ToLower(strings.ReplaceAll(groups[1], "-", "")))
	want, err := hexDigest(form, format, groups[3])
	return quick(form, func(typed []byte) bool { return same(sum(format, typed, []byte(groups[2])), want) }), err
}

func readLabelledClearText(groups []string) (check, error) { return clearText(Clear, groups[1]), nil }

// readASPNETMembership tries both meanings of a digest's length, since only the site's web.config names the algorithm:
// the salt before the password, and HMAC with the salt repeated to fill the key.
func readASPNETMembership(text string, saltText []byte) (check, error) {
	want, wantErr := base64.StdEncoding.DecodeString(text)
	salt, saltErr := base64.StdEncoding.DecodeString(strings.TrimSpace(string(saltText)))
	format := map[int]Format{16: MD5, 20: SHA1, 32: SHA256, 48: SHA384, 64: SHA512}[len(want)]
	if wantErr != nil || format == "" {
		return check{}, errors.New("it is no ASP.NET Membership hash; only rows whose PasswordFormat is 1 can be read")
	}
	if saltErr != nil || len(salt) == 0 {
		return check{}, errors.New("its salt is not Base64")
	}
	keySize := digests[format]().BlockSize()
	key := bytes.Repeat(salt, keySize/len(salt)+1)[:keySize]
	return quick("ASP.NET Membership", func(typed []byte) bool {
		wide, fits := UTF16LE.encode(string(typed))
		return fits && (same(sum(format, salt, wide), want) || same(mac(format, key, wide), want))
	}), nil
}
