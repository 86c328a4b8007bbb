package password

import (
	"encoding/hex"
	"strings"

	cryptbase64 "github.com/go-crypt/x/base64"
)

const cryptAlphabet = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

// readPHPass reads the portable hashes of WordPress and phpBB: MD5, repeated 2^cost times. Drupal 7's $S$ is the
// same with SHA-512, cut short. Its U marks a hash of an older version's MD5.
func readPHPass(groups []string) (check, error) {
	isOfMD5, cost, salt, key := groups[1] == "U", strings.Index(cryptAlphabet, groups[3]), groups[4], groups[5]
	c, format, mostCost := check{form: "phpass", weak: true}, MD5, int64(maxPHPassCost)
	if groups[2] == "S" {
		c, format, mostCost = check{form: "Drupal 7"}, SHA512, maxDrupalCost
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
