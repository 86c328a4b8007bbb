package remote

import (
	"cmp"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"
)

// This file chooses among Go's ciphers as XML Encryption 1.1 names them. The library takes every key for AES, and does
// not know the standard's names for SHA-256 or for a mask function. Encryption proves nothing about the sender: the
// signature is checked afterwards.

type encryptedAssertion struct {
	Method encryptionMethod `xml:"EncryptedData>EncryptionMethod"`
	Data   string           `xml:"EncryptedData>CipherData>CipherValue"`
	// The key stands inside the data, or beside it.
	KeyInside encryptedKey `xml:"EncryptedData>KeyInfo>EncryptedKey"`
	KeyBeside encryptedKey `xml:"EncryptedKey"`
}

type encryptedKey struct {
	Method encryptionMethod `xml:"EncryptionMethod"`
	Data   string           `xml:"CipherData>CipherValue"`
}

type encryptionMethod struct {
	algorithm
	Digest algorithm `xml:"DigestMethod"`
	Mask   algorithm `xml:"MGF"`
	Label  string    `xml:"OAEPparams"`
}

type algorithm struct {
	URI string `xml:"Algorithm,attr"`
}

// name returns what follows the #, which tells the algorithms apart.
func (a algorithm) name() string { return a.URI[strings.LastIndex(a.URI, "#")+1:] }

var (
	keyBytes = map[string]int{
		"aes128-gcm": 16, "aes192-gcm": 24, "aes256-gcm": 32, "aes128-cbc": 16, "aes192-cbc": 24, "aes256-cbc": 32,
		"tripledes-cbc": 24,
	}
	hashes = map[string]crypto.Hash{
		"": crypto.SHA1, "sha1": crypto.SHA1, "sha224": crypto.SHA224, "sha256": crypto.SHA256, "sha384": crypto.SHA384,
		"sha512": crypto.SHA512,
	}
)

func (s *SAML) decrypt(element *etree.Element) (*etree.Element, error) {
	if s.Key == nil {
		return nil, errors.New("it is encrypted, so set cert_file and key_file")
	}
	var encrypted encryptedAssertion
	if err := unmarshal(element, &encrypted); err != nil {
		return nil, err
	}
	name, wrapped := encrypted.Method.name(), encrypted.KeyInside
	if wrapped.Data == "" {
		wrapped = encrypted.KeyBeside
	}
	if keyBytes[name] == 0 {
		return nil, fmt.Errorf("its assertion is encrypted with %.100q; have the provider use AES", encrypted.Method.URI)
	}
	key, err := wrapped.unwrap(s.Key.PrivateKey, keyBytes[name])
	if err != nil {
		return nil, fmt.Errorf("its key cannot be decrypted; give the provider our current cert_file (%w)", err)
	}
	plain, err := decipher(name, key, encrypted.Data)
	if err != nil {
		return nil, fmt.Errorf("its assertion cannot be decrypted: %w", err)
	}
	return parseXML(plain)
}

func (k encryptedKey) unwrap(ours crypto.PrivateKey, size int) ([]byte, error) {
	private, isRSA := ours.(*rsa.PrivateKey)
	data, dataErr := decodeBase64(k.Data)
	label, labelErr := decodeBase64(k.Method.Label)
	digest, mask := hashes[k.Method.Digest.name()], hashes[strings.TrimPrefix(k.Method.Mask.name(), "mgf1")]
	switch name := k.Method.name(); {
	case !isRSA || dataErr != nil || labelErr != nil:
		return nil, errors.New("our key is not RSA, or theirs is not Base64")
	case name == "rsa-1_5":
		// With the size given, wrong padding yields a random key. So no answer shows whether the padding was right.
		//nolint:staticcheck // Some providers still use it.
		return private.Decrypt(rand.Reader, data, &rsa.PKCS1v15DecryptOptions{SessionKeyLen: size})
	case (name == "rsa-oaep-mgf1p" || name == "rsa-oaep") && digest != 0 && mask != 0:
		key, err := private.Decrypt(nil, data, &rsa.OAEPOptions{Hash: digest, MGFHash: mask, Label: label})
		if err != nil && k.Method.Mask.URI == "" && digest != mask {
			// Against the standard, some providers use the digest for the mask too.
			return private.Decrypt(nil, data, &rsa.OAEPOptions{Hash: digest, Label: label})
		}
		return key, err
	}
	return nil, fmt.Errorf("%.100q is not supported with its digest and mask", k.Method.URI)
}

func decipher(name string, key []byte, encoded string) ([]byte, error) {
	newBlock := aes.NewCipher
	if name == "tripledes-cbc" {
		newBlock = des.NewTripleDESCipher
	}
	block, blockErr := newBlock(key)
	data, err := decodeBase64(encoded)
	if err := cmp.Or(blockErr, err); err != nil {
		return nil, err
	}
	if strings.HasSuffix(name, "-gcm") {
		sealer, _ := cipher.NewGCMWithRandomNonce(block) // The block is AES, and the nonce comes first as it expects.
		return sealer.Open(nil, nil, data, nil)
	}
	size := block.BlockSize()
	if len(data) < 2*size || len(data)%size != 0 {
		return nil, errors.New("it is not a whole number of blocks")
	}
	plain := data[size:]
	cipher.NewCBCDecrypter(block, data[:size]).CryptBlocks(plain, plain)
	padding := int(plain[len(plain)-1])
	if padding == 0 || padding > size {
		return nil, errors.New("its padding is wrong")
	}
	return plain[:len(plain)-padding], nil
}
