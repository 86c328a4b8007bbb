package password

import (
	"bytes"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"slices"
	"strings"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// SaltOrder says where the salt stands in the digest's input.
type SaltOrder string

// The salt orders.
const (
	SaltFirst SaltOrder = "salt_first"
	SaltLast  SaltOrder = "salt_last"
)

// SaltEncoding says how the salt column turns into bytes.
type SaltEncoding string

// The salt encodings.
const (
	SaltText   SaltEncoding = "text" // encoded like the password; the default
	SaltHex    SaltEncoding = "hex"
	SaltBase64 SaltEncoding = "base64"
	SaltRaw    SaltEncoding = "raw"
)

// TextEncoding says how the password turns into bytes.
type TextEncoding string

// The text encodings.
const (
	UTF8        TextEncoding = "utf-8"    // the default
	UTF16LE     TextEncoding = "utf-16le" // SQL Server's nvarchar, and .NET's Encoding.Unicode
	Windows1252 TextEncoding = "windows-1252"
)

var digests = map[Format]func() hash.Hash{
	MD5: md5.New, SHA1: sha1.New, SHA224: sha256.New224, SHA256: sha256.New, SHA384: sha512.New384, SHA512: sha512.New,
}

func sum(format Format, parts ...[]byte) []byte {
	digest := digests[format]()
	digest.Write(slices.Concat(parts...))
	return digest.Sum(nil)
}

func (s Scheme) readDigest(stored, salt []byte) (check, error) {
	newDigest, known := digests[s.Format]
	if !known {
		return check{}, s.Validate()
	}
	want, err := decodeDigest(stored, newDigest().Size())
	if err != nil {
		return check{}, fmt.Errorf("it is no %s digest: %w", s.Format, err)
	}
	if salt, err = s.decodeSalt(salt); err != nil {
		return check{}, fmt.Errorf("its salt is not %s", s.SaltEncoding)
	}
	return check{form: string(s.Format), weak: true, match: func(typed string) (bool, error) {
		input, fits := s.TextEncoding.encode(typed)
		if s.SaltOrder == SaltFirst {
			return fits && same(sum(s.Format, salt, input), want), nil
		}
		return fits && same(sum(s.Format, input, salt), want), nil
	}}, nil
}

// decodeDigest tells hexadecimal, Base64 and raw bytes apart by their lengths.
func decodeDigest(stored []byte, size int) ([]byte, error) {
	const padding = " \x00"
	text := string(bytes.TrimRight(stored, padding))
	digits := strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(text), "0x"), `\x`)
	fromHex, hexErr := hex.DecodeString(digits)
	fromBase64, base64Err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	switch {
	case hexErr == nil && len(fromHex) == size:
		return fromHex, nil
	case hexErr == nil: // The digest of another algorithm, although its length may fit another spelling.
	case base64Err == nil && len(fromBase64) == size:
		return fromBase64, nil
	case base64Err != nil && len(stored) >= size && len(text) <= size:
		return stored[:size], nil
	}
	return nil, fmt.Errorf("expected %d bytes, as hexadecimal, Base64 or raw", size)
}

func (s Scheme) decodeSalt(salt []byte) ([]byte, error) {
	text := string(bytes.TrimRight(salt, " "))
	switch {
	case s.SaltOrder == "":
		return nil, nil
	case s.SaltEncoding == SaltRaw:
		return salt, nil
	case s.SaltEncoding == SaltHex:
		return hex.DecodeString(text)
	case s.SaltEncoding == SaltBase64:
		return base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	}
	encoded, fits := s.TextEncoding.encode(text)
	if !fits {
		return nil, errors.New("not text")
	}
	return encoded, nil
}

func (e TextEncoding) encode(text string) (encoded []byte, fits bool) {
	var err error
	switch encoded = []byte(text); e {
	case UTF16LE:
		encoded, err = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().Bytes(encoded)
	case Windows1252:
		encoded, err = charmap.Windows1252.NewEncoder().Bytes(encoded)
	}
	return encoded, err == nil
}

// readLDAPDigest reads {SHA} and {SSHA} with their MD5 and SHA-2 forms: the digest of password and salt, then the salt.
// Dovecot may write it in hexadecimal.
func readLDAPDigest(groups []string) (check, error) {
	prefix, format := strings.ToUpper(groups[1]), Format(strings.ToLower(groups[2]))
	if format == "sha" {
		format = SHA1
	}
	form, size, salted := "{"+prefix+strings.ToUpper(groups[2])+"}", digests[format]().Size(), prefix == "S"
	decode := base64.StdEncoding.DecodeString
	if strings.EqualFold(groups[3], ".hex") || prefix == "PLAIN-" && groups[3] == "" {
		decode = hex.DecodeString
	}
	data, err := decode(groups[4])
	if err != nil || len(data) < size || salted != (len(data) > size) {
		return check{}, fmt.Errorf("the %s hash is damaged", form)
	}
	return quick(form, func(typed []byte) bool { return same(sum(format, typed, data[size:]), data[:size]) }), nil
}

// clearText compares digests, so that the time taken does not tell the length.
func clearText(format Format, stored string) check {
	return check{form: string(format), weak: true, match: func(typed string) (bool, error) {
		return same(sum(SHA256, []byte(typed)), sum(SHA256, []byte(stored))), nil
	}}
}
