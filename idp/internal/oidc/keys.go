package oidc

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
)

const (
	keyBits = 2048
	// announceFor lets applications that cache the key set meet a new key before it signs.
	announceFor = 24 * time.Hour
	// A replaced key stays published while its ID tokens can still serve to sign out.
	retiredFor  = flow.RefreshLifetime + 24*time.Hour
	keepKeysFor = 100 * 365 * 24 * time.Hour
)

// keyRing is the signing keys, the oldest first. They are stored sealed, under a name that depends on the secret, so
// that a new secret makes new keys.
type keyRing struct {
	Keys []ringKey `json:"keys"`
	// sealed is the stored text that this was read from.
	sealed string
}

type ringKey struct {
	Key       jose.JSONWebKey `json:"key"`
	SignsFrom time.Time       `json:"signs_from"`
}

func (ring *keyRing) signingKey(now time.Time) jose.JSONWebKey {
	current := ring.Keys[0]
	for _, key := range ring.Keys {
		if !key.SignsFrom.After(now) {
			current = key
		}
	}
	return current.Key
}

func (ring *keyRing) inUse(now time.Time) []ringKey {
	keys := ring.Keys
	for len(keys) > 1 && now.Sub(keys[1].SignsFrom) > retiredFor {
		keys = keys[1:]
	}
	return keys
}

func (ring *keyRing) public(now time.Time) (set jose.JSONWebKeySet) {
	for _, key := range ring.inUse(now) {
		set.Keys = append(set.Keys, key.Key.Public())
	}
	return set
}

func (d *Dialect) keysName() string { return d.MemoName("keys", "") }

func (d *Dialect) openKeys(sealed string) (*keyRing, error) {
	if known := d.keys.Load(); known != nil && known.sealed == sealed {
		return known, nil
	}
	ring := &keyRing{sealed: sealed}
	text, opened := d.Signer.Open(d.keysName(), sealed)
	if !opened || json.Unmarshal([]byte(text), ring) != nil || len(ring.Keys) == 0 {
		return nil, gamclient.ErrStorage.Because("the signing keys are damaged; run gambridge rotate-key --now")
	}
	for _, key := range ring.Keys {
		if private, isRSA := key.Key.Key.(*rsa.PrivateKey); isRSA {
			private.Precompute() // Otherwise each signature checks the key anew.
		}
	}
	d.keys.Store(ring)
	return ring, nil
}

// keyRing reads the database each time, so that all instances change keys together. It makes the first key.
func (d *Dialect) keyRing(ctx context.Context) (*keyRing, error) {
	memo, err := d.Repository.Memo(ctx, d.keysName())
	if err != nil {
		return nil, err
	}
	if memo.Value == "" {
		memo, err = d.changeKeys(ctx, func(sealed string, fresh ringKey) ([]ringKey, error) {
			if sealed == "" {
				return []ringKey{fresh}, nil
			}
			ring, err := d.openKeys(sealed) // Another instance was quicker.
			if err != nil {
				return nil, err
			}
			return ring.Keys, nil
		})
	}
	if err != nil {
		return nil, err
	}
	return d.openKeys(memo.Value)
}

func (d *Dialect) changeKeys(
	ctx context.Context, change func(sealed string, fresh ringKey) ([]ringKey, error),
) (stored gamclient.Memo, err error) {
	private, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return stored, err
	}
	now := d.Now()
	fresh := ringKey{jose.JSONWebKey{Key: private, KeyID: rand.Text(), Algorithm: string(jose.RS256), Use: "sig"}, now}
	err = d.Repository.ChangeMemo(ctx, d.keysName(), func(old gamclient.Memo) (gamclient.Memo, error) {
		keys, err := change(old.Value, fresh)
		if err != nil {
			return old, err
		}
		text, err := json.Marshal(keyRing{Keys: keys})
		stored = gamclient.Memo{Value: d.Signer.Seal(d.keysName(), string(text)), Expires: now.Add(keepKeysFor)}
		return stored, err
	})
	return stored, err
}

// RotateKey is that of idp.Provider, which explains it.
func (d *Dialect) RotateKey(ctx context.Context, atOnce bool) (signsFrom time.Time, err error) {
	_, err = d.changeKeys(ctx, func(sealed string, fresh ringKey) ([]ringKey, error) {
		if signsFrom = fresh.SignsFrom; atOnce || sealed == "" {
			return []ringKey{fresh}, nil
		}
		ring, err := d.openKeys(sealed)
		if err != nil {
			return nil, err
		}
		signsFrom = signsFrom.Add(announceFor)
		return append(slices.Clone(ring.inUse(fresh.SignsFrom)), ringKey{fresh.Key, signsFrom}), nil
	})
	return signsFrom, err
}

// ServeKeys publishes the public keys.
func (d *Dialect) ServeKeys(w http.ResponseWriter, r *http.Request) error {
	keys, err := d.keyRing(r.Context())
	if err == nil {
		sendJSON(w, http.StatusOK, keys.public(d.Now()))
	}
	return err
}
