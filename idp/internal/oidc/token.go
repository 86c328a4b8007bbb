package idp

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/gambridge/gambridge/gamclient"
)

// tokenClaims are those that an ID token and a logout token share.
type tokenClaims struct {
	Issuer   string `json:"iss"`
	Audience string `json:"aud"`
	IssuedAt int64  `json:"iat"`
	Expires  int64  `json:"exp"`
	// SessionID stands for the grant.
	SessionID string `json:"sid"`
}

type idClaims struct {
	tokenClaims
	personClaims
	Methods  []string `json:"amr,omitempty"`
	AuthTime int64    `json:"auth_time"`
	Nonce    string   `json:"nonce,omitempty"`
}

func (p *Provider) tokenClaimsOf(grant gamclient.Grant) tokenClaims {
	now := p.config.Now()
	return tokenClaims{
		Issuer: p.config.URL, Audience: grant.ClientID, IssuedAt: now.Unix(), Expires: now.Add(p.config.TokenLifetime).Unix(),
		SessionID: p.signer.token(forSessionID, grant.ID, 0),
	}
}

func (p *Provider) serveOpenIDToken(w http.ResponseWriter, r *http.Request) error {
	// The key comes first, so that no code or refresh token is spent on a reply that cannot be signed.
	keys, err := p.keyRing(r.Context())
	if err != nil {
		return err
	}
	return p.issue(w, r, "authorization_code", p.spendCode, func(w http.ResponseWriter, r *http.Request, i issued) error {
		reply := openIDTokens{
			AccessToken: p.signer.token(forAccess, i.grant.ID, i.grant.Step), RefreshToken: p.refreshToken(i.grant),
			TokenType: "Bearer", ExpiresIn: int(p.config.TokenLifetime.Seconds()), Scope: strings.Join(i.grant.Scopes, " "),
		}
		if isOpenID(i.grant) && i.app.usesOpenID() {
			if reply.IDToken, err = p.idToken(r.Context(), keys, i); err != nil {
				return err
			}
		}
		sendJSON(w, http.StatusOK, reply)
		return nil
	})
}

type openIDTokens struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int    `json:"expires_in"`
	RefreshToken string `json:"refresh_token,omitempty"`
	Scope        string `json:"scope"`
	IDToken      string `json:"id_token,omitempty"`
}

// idToken repeats the user info, since GAM reads no more than the token when it checks that.
func (p *Provider) idToken(ctx context.Context, keys *keyRing, i issued) (string, error) {
	person, err := p.claimsOf(ctx, i)
	if err != nil {
		return "", err
	}
	claims := idClaims{
		tokenClaims: p.tokenClaimsOf(i.grant), personClaims: person, AuthTime: i.session.Authenticated().Unix(),
	}
	if _, isRemote := p.redirectType(i.session.AuthenticationType); !isRemote {
		claims.Methods = []string{"pwd"}
	}
	if i.session.SecondFactor {
		claims.Methods = append(claims.Methods, "otp", "mfa")
	}
	if i.grant.Step == 1 {
		claims.Nonce = i.grant.Nonce
	}
	return signClaims(keys.signingKey(p.config.Now()), "JWT", claims)
}

func signClaims[Claims idClaims | logoutClaims](
	key jose.JSONWebKey, kind jose.ContentType, claims Claims,
) (string, error) {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, new(jose.SignerOptions).WithType(kind))
	if err != nil {
		return "", err
	}
	payload, _ := json.Marshal(claims) // These types hold nothing that can fail to encode.
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// readIDToken takes one of ours, even if it has expired.
func (p *Provider) readIDToken(ctx context.Context, token string) (claims idClaims, err error) {
	keys, err := p.keyRing(ctx)
	if err != nil {
		return claims, err
	}
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256})
	var payload []byte
	if err == nil {
		payload, err = signed.Verify(keys.public(p.config.Now()))
	}
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Issuer != p.config.URL {
		return idClaims{}, gamclient.ErrTokenNotFound.Because("id_token_hint was not issued here")
	}
	return claims, nil
}
