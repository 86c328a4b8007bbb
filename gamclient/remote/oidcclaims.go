package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// claims are as the provider sent them.
type claims map[string]json.RawMessage

func (c claims) json() json.RawMessage {
	text, _ := json.Marshal(c) // The values have been read as JSON.
	return text
}

func (o *OIDC) verifier(d *discovery) *oidc.IDTokenVerifier {
	return oidc.NewVerifier(o.Issuer, d.keys,
		&oidc.Config{ClientID: o.ClientID, SupportedSigningAlgs: publicKeyAlgorithms, Now: o.Now})
}

func (o *OIDC) verify(ctx context.Context, d *discovery, idToken, nonce string) (all claims, err error) {
	if idToken == "" {
		return nil, errors.New("there is none")
	}
	token, err := o.verifier(d).Verify(ctx, idToken)
	if err == nil {
		err = token.Claims(&all)
	}
	switch party := scalar(all["azp"]); {
	case err != nil:
		return nil, err
	case token.Nonce != nonce:
		return nil, errors.New("its nonce is not that of this sign-in")
	case token.Subject == "":
		return nil, errors.New("it has no sub")
	case party != o.ClientID && (party != "" || len(token.Audience) > 1):
		return nil, fmt.Errorf("it was issued to the client %.60q", party)
	}
	return all, nil
}

// fillFrom adds what the token lacks. An email is verified only by the one that sent it.
func (c claims) fillFrom(userInfo []byte, fields Fields) error {
	var more claims
	if json.Unmarshal(userInfo, &more) != nil || scalar(more["sub"]) != scalar(c["sub"]) {
		return gamclient.ErrServiceFailed.Because("the user info is not JSON, or is about another person than the ID token")
	}
	if own, other := c[fields.Email], more[fields.Email]; own == nil {
		delete(c, fields.EmailVerified)
	} else if scalar(own) != scalar(other) {
		delete(more, fields.EmailVerified)
	}
	maps.Copy(more, c)
	maps.Copy(c, more)
	return nil
}

func (c claims) identity(fields Fields) (gamclient.Identity, error) {
	merged := c.json()
	// Entra can send groups under any name, and always calls the missing ones groups.
	referred := c["_claim_names"]
	isReferred := lookUp(referred, fields.Roles) != nil ||
		lookUp(referred, "groups") != nil || scalar(c["hasgroups"]) == "true"
	if isReferred && fields.Roles != "" && lookUp(merged, fields.Roles) == nil {
		return gamclient.Identity{}, errTooManyGroups
	}
	return fields.read(merged), nil
}

var errTooManyGroups = gamclient.ErrServiceFailed.Because(
	"the provider left the groups out because there are too many; " +
		"have it send only the groups that are assigned to this application, or use application roles and no groups claim")

// verifyUserInfo returns the JSON of signed user info (OpenID Connect Core, section 5.3.2). Such a token needs no exp,
// and its iss and aud count if it has them.
func (o *OIDC) verifyUserInfo(ctx context.Context, d *discovery, signed string) ([]byte, error) {
	text, err := d.keys.VerifySignature(ctx, signed)
	issuer, audience := valuesAt(text, "iss"), valuesAt(text, "aud")
	switch {
	case err != nil:
		return nil, gamclient.ErrServiceFailed.Because("the user info is neither JSON nor signed by the provider: %.200v",
			secrets.Error(err, signed))
	case issuer != nil && issuer[0] != o.Issuer, audience != nil && !slices.Contains(audience, o.ClientID):
		return nil, gamclient.ErrServiceFailed.Because("the user info is from another issuer, or for another client")
	}
	return text, nil
}

// showsSecondFactor reads the claim amr (RFC 8176). A code or a key without a password may be the only factor.
func showsSecondFactor(methods []string) bool {
	isPossession := func(method string) bool { return slices.Contains([]string{"otp", "sms", "hwk", "swk"}, method) }
	return slices.Contains(methods, "mfa") || slices.Contains(methods, "pwd") && slices.ContainsFunc(methods, isPossession)
}
