// Package seal hides texts from whoever has the database alone.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
)

// Secret is a long random text.
type Secret string

// Seal encrypts a text, which then opens only under the same label.
func (s Secret) Seal(label, text string) string {
	return base64.RawURLEncoding.EncodeToString(s.cipher().Seal(nil, nil, []byte(text), []byte(label)))
}

// Open undoes Seal.
func (s Secret) Open(label, sealed string) (text string, opened bool) {
	raw, decodeErr := base64.RawURLEncoding.DecodeString(sealed)
	plain, err := s.cipher().Open(nil, nil, raw, []byte(label))
	return string(plain), decodeErr == nil && err == nil
}

// cipher cannot fail, since its key has AES's size.
func (s Secret) cipher() cipher.AEAD {
	key, _ := hkdf.Key(sha256.New, []byte(s), nil, "gambridge seal", 32)
	block, _ := aes.NewCipher(key)
	sealer, _ := cipher.NewGCMWithRandomNonce(block)
	return sealer
}
