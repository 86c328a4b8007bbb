package password

import (
	"cmp"
	"crypto/pbkdf2"
	"crypto/subtle"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-crypt/crypt/algorithm"
	"github.com/go-crypt/crypt/algorithm/argon2"
	"github.com/go-crypt/crypt/algorithm/md5crypt"
	"github.com/go-crypt/crypt/algorithm/shacrypt"
	cryptbase64 "github.com/go-crypt/x/base64"
	"github.com/go-crypt/x/yescrypt"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/scrypt"
)

// Each cap is a few seconds of one core, and well above what any guide asks for.
const (
	maxBcryptCost     = 16
	maxMemoryPasses   = 8 * memoryBudget // memory times passes, for Argon2 and scrypt
	maxArgon2Lanes    = 64
	maxPBKDF2Rounds   = 5_000_000
	maxSHACryptRounds = 1_000_000
	maxDrupalCost     = 20
	maxPHPassCost     = 22
)

// number reads digits that a pattern has bounded.
func number(digits string) int64 {
	n, _ := strconv.ParseInt(digits, 10, 64)
	return n
}

func within(what string, value, least, most int64) error {
	if value < least || value > most {
		return fmt.Errorf("%s is %d, outside the limits %d to %d", what, value, least, most)
	}
	return nil
}

func same(a, b []byte) bool { return subtle.ConstantTimeCompare(a, b) == 1 }

// readBcrypt reads only the first 72 bytes of a password, as every system that stores bcrypt does.
func readBcrypt(groups []string) (check, error) {
	return check{form: "bcrypt", cost: number(groups[3]), match: func(typed string) (bool, error) {
		switch groups[1] {
		case "bcrypt_sha256$":
			typed = hex.EncodeToString(sum(SHA256, []byte(typed)))
		case "$wp":
			typed = base64.StdEncoding.EncodeToString(mac(SHA384, []byte("wp-sha384"), []byte(typed)))
		}
		err := bcrypt.CompareHashAndPassword([]byte(groups[2]), []byte(typed[:min(len(typed), 72)]))
		if errors.Is(err, bcrypt.ErrMismatchedHashAndPassword) {
			return false, nil
		}
		return err == nil, err
	}}, within("the bcrypt cost", number(groups[3]), int64(bcrypt.MinCost), maxBcryptCost)
}

func readArgon2(groups []string) (check, error) {
	// Node's library writes m,p,t. The last of a repeated name counts, as in go-crypt.
	var kib, passes, lanes int64
	for setting := range strings.SplitSeq(groups[2], ",") {
		switch name, digits, _ := strings.Cut(setting, "="); name {
		case "m":
			kib = number(digits)
		case "t":
			passes = number(digits)
		case "p":
			lanes = number(digits)
		}
	}
	if err := cmp.Or(within("Argon2's memory in KiB", kib, 8, memoryBudget>>10),
		within("Argon2's parallelism", lanes, 1, maxArgon2Lanes)); err != nil {
		return check{}, err
	}
	if err := within("Argon2's passes", passes, 1, min(1000, maxMemoryPasses/(kib<<10))); err != nil {
		return check{}, err
	}
	return decoded(check{form: "Argon2", memory: kib << 10, cost: kib * passes}, argon2.Decode, groups[1])
}

func readSHACrypt(groups []string) (check, error) {
	rounds := number(cmp.Or(groups[1], "5000"))
	if err := within("SHA-crypt's rounds", rounds, 1000, maxSHACryptRounds); err != nil {
		return check{}, err
	}
	return decoded(check{form: "SHA-crypt", cost: rounds}, shacrypt.Decode, groups[0])
}

func readMD5Crypt(groups []string) (check, error) {
	return decoded(check{form: "MD5-crypt", weak: true}, md5crypt.Decode, groups[0])
}

func readYescrypt(groups []string) (check, error) {
	logN, r := int64(strings.Index(cryptAlphabet, groups[1])+1), int64(strings.Index(cryptAlphabet, groups[2])+1)
	memory := 128 * r << min(logN, 40)
	return check{form: "yescrypt", memory: memory, cost: memory, match: func(typed string) (bool, error) {
		derived, err := yescrypt.Hash([]byte(typed), []byte(groups[0]))
		return same(derived, []byte(groups[0])), err
	}}, within("yescrypt's memory in bytes", memory, 256, memoryBudget)
}

func decoded(c check, decode func(string) (algorithm.Digest, error), text string) (check, error) {
	digest, err := decode(text)
	if err != nil {
		return check{}, fmt.Errorf("the %s hash is damaged", c.form) // The library's error may quote the hash.
	}
	c.match = digest.MatchAdvanced
	return c, nil
}

// decodeAdapted reads unpadded Base64, in which passlib may write '.' for '+'.
func decodeAdapted(salt, key string) (saltBytes, keyBytes []byte, err error) {
	saltBytes, saltErr := base64.RawStdEncoding.DecodeString(strings.ReplaceAll(salt, ".", "+"))
	keyBytes, keyErr := base64.RawStdEncoding.DecodeString(strings.ReplaceAll(key, ".", "+"))
	return saltBytes, keyBytes, errors.Join(saltErr, keyErr)
}

func readPasslibScrypt(groups []string) (check, error) {
	salt, key, err := decodeAdapted(groups[4], groups[5])
	if err != nil {
		return check{}, err
	}
	return scryptCheck(1<<min(number(groups[1]), 40), number(groups[2]), number(groups[3]), salt, key)
}

func readDjangoScrypt(groups []string) (check, error) {
	key, err := base64.StdEncoding.DecodeString(groups[5])
	if err != nil {
		return check{}, err
	}
	return scryptCheck(number(groups[1]), number(groups[3]), number(groups[4]), []byte(groups[2]), key)
}

func scryptCheck(n, r, p int64, salt, key []byte) (check, error) {
	memory := 128 * n * r
	if err := cmp.Or(within("scrypt's memory in bytes", memory, 256, memoryBudget),
		within("scrypt's block size", r, 1, 64)); err != nil {
		return check{}, err
	}
	return check{form: "scrypt", memory: memory, cost: memory * p, match: func(typed string) (bool, error) {
		derived, err := scrypt.Key([]byte(typed), salt, int(n), int(r), int(p), len(key))
		return same(derived, key), err
	}}, within("scrypt's parallelism", p, 1, min(64, maxMemoryPasses/memory))
}

func readPasslibPBKDF2(groups []string) (check, error) {
	salt, key, err := decodeAdapted(groups[3], groups[4])
	format := cmp.Or(Format(groups[1]), SHA1)
	if err != nil || len(key) != digests[format]().Size() {
		return check{}, errors.New("the PBKDF2 hash is damaged")
	}
	return pbkdf2Check("PBKDF2", format, number(groups[2]), salt, key)
}

func readDjangoPBKDF2(groups []string) (check, error) {
	key, err := base64.StdEncoding.DecodeString(groups[4])
	if err != nil || len(key) != digests[Format(groups[1])]().Size() {
		return check{}, errors.New("the PBKDF2 hash is damaged")
	}
	return pbkdf2Check("PBKDF2", Format(groups[1]), number(groups[2]), []byte(groups[3]), key)
}

func pbkdf2Check(form string, format Format, rounds int64, salt, key []byte) (check, error) {
	return check{form: form, cost: rounds, match: func(typed string) (bool, error) {
		derived, err := pbkdf2.Key(digests[format], typed, salt, int(rounds), len(key))
		return same(derived, key), err
	}}, within("PBKDF2's rounds", rounds, 1, maxPBKDF2Rounds)
}

// readASPNETIdentity reads version 2 (0x00, salt, key) and version 3 (0x01,
// then function, rounds and salt length as big-endian words, salt, key).
func readASPNETIdentity(text string) (check, error) {
	const header3, minSalt, minKey, maxKey = 13, 16, 16, 64
	data, err := base64.StdEncoding.DecodeString(text)
	switch {
	case err == nil && len(data) == 49 && data[0] == 0:
		c, err := pbkdf2Check("ASP.NET Identity 2", SHA1, 1000, data[1:17], data[17:])
		c.weak = true
		return c, err
	case err == nil && len(data) > header3 && data[0] == 1:
		word := func(at int) int64 { return int64(binary.BigEndian.Uint32(data[at:])) }
		function, rounds, saltLength, rest := word(1), word(5), word(9), data[header3:]
		keyLength := int64(len(rest)) - saltLength
		if function <= 2 && saltLength >= minSalt && keyLength >= minKey && keyLength <= maxKey {
			return pbkdf2Check("ASP.NET Identity 3", []Format{SHA1, SHA256, SHA512}[function],
				rounds, rest[:saltLength], rest[saltLength:])
		}
	}
	return check{}, errors.New("it is not an ASP.NET Identity hash of version 2 or 3")
}

const cryptAlphabet = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

// readPHPass reads the portable hashes of WordPress and phpBB: MD5, repeated 2^cost times. Drupal 7's $S$ is the
// same with SHA-512, cut short. Its U marks a hash of an older version's MD5.
func readPHPass(groups []string) (check, error) {
	isOfMD5, cost, salt, key := groups[1] == "U", strings.Index(cryptAlphabet, groups[3]), groups[4], groups[5]
	c, format, mostCost := check{form: "phpass", weak: true}, MD5, int64(maxPHPassCost)
	if groups[2] == "S" {
		c, format, mostCost = check{form: "Drupal 7", cost: int64(cost)}, SHA512, maxDrupalCost
	}
	c.match = func(typed string) (bool, error) {
		password := []byte(typed)
		if isOfMD5 {
			password = hex.AppendEncode(nil, sum(MD5, password))
		}
		hash, digest := digests[format](), sum(format, []byte(salt), password)
		for range 1 << cost {
			hash.Reset()
			hash.Write(digest)
			hash.Write(password)
			digest = hash.Sum(digest[:0])
		}
		return same(cryptbase64.EncodeCrypt(digest)[:len(key)], []byte(key)), nil
	}
	return c, within("the "+c.form+" cost", int64(cost), 7, mostCost)
}
