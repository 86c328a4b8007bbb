package oidc

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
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

func (d *Dialect) tokenClaimsOf(app *flow.Application, grantID string) tokenClaims {
	now := d.Now()
	return tokenClaims{
		Issuer: d.URL, Audience: app.ClientID, IssuedAt: now.Unix(), Expires: now.Add(app.TokenLifetime).Unix(),
		SessionID: d.Signer.Token(flow.ForSessionID, grantID, 0),
	}
}

// ServeToken exchanges a code or a refresh token (OpenID Connect Core, section 3.1.3).
func (d *Dialect) ServeToken(w http.ResponseWriter, r *http.Request) error {
	// The key comes first, so that no code or refresh token is spent on a reply that cannot be signed.
	keys, err := d.keyRing(r.Context())
	if err != nil {
		return err
	}
	i, err := d.Issue(r, d, "authorization_code", d.SpendCode)
	if err != nil {
		return err
	}
	reply := openIDTokens{
		TokenType: "Bearer", ExpiresIn: int(i.App.TokenLifetime.Seconds()), Scope: strings.Join(i.Grant.Scopes, " "),
	}
	reply.AccessToken, reply.RefreshToken = d.Tokens(i)
	if flow.IsOpenID(i.Grant) && i.App.UsesOpenID() {
		if reply.IDToken, err = d.idToken(r.Context(), keys, i); err != nil {
			return err
		}
	}
	sendJSON(w, http.StatusOK, reply)
	return nil
}

type openIDTokens struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int    `json:"expires_in"`
	RefreshToken string `json:"refresh_token,omitempty"`
	Scope        string `json:"scope,omitempty"`
	IDToken      string `json:"id_token,omitempty"`
}

// idToken repeats the user info, since GAM reads no more than the token when it checks that.
func (d *Dialect) idToken(ctx context.Context, keys *keyRing, i flow.Issued) (string, error) {
	person, err := d.claimsOf(ctx, i)
	if err != nil {
		return "", err
	}
	claims := idClaims{
		tokenClaims: d.tokenClaimsOf(i.App, i.Grant.ID), personClaims: person,
		AuthTime: i.Session.Authenticated().Unix(),
	}
	if _, isRemote := d.RedirectType(i.Session.AuthenticationType); !isRemote {
		claims.Methods = []string{"pwd"}
	}
	if i.GaveCode() {
		claims.Methods = append(claims.Methods, "otp", "mfa")
	} else if i.Session.SecondFactorElsewhere {
		claims.Methods = append(claims.Methods, "mfa")
	}
	if i.Grant.Step == 1 {
		claims.Nonce = i.Grant.Nonce
	}
	return sign(keys.signingKey(d.Now()), "JWT", withOwnClaims(claims, i))
}

func sign(key jose.JSONWebKey, kind jose.ContentType, payload []byte) (string, error) {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, new(jose.SignerOptions).WithType(kind))
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// readIDToken takes one of ours, even if it has expired.
func (d *Dialect) readIDToken(ctx context.Context, token string) (claims idClaims, err error) {
	keys, err := d.keyRing(ctx)
	if err != nil {
		return claims, err
	}
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256})
	var payload []byte
	if err == nil {
		payload, err = signed.Verify(keys.public(d.Now()))
	}
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Issuer != d.URL {
		return idClaims{}, gamclient.ErrTokenNotFound.Because("id_token_hint was not issued here")
	}
	return claims, nil
}
