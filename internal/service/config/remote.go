package config

import (
	"crypto/rsa"
	"regexp"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
)

func (r *Repository) readGAMRemote(s *section, t gamclient.AuthenticationType) *remote.GAM {
	provider := &remote.GAM{
		URL: s.address("url", ""), ClientID: s.required("client_id"), ClientSecret: s.clientSecret(), Scopes: s.scopes(),
		AuthenticationType: s.text("remote_authentication_type"), Repository: s.text("remote_repository"),
		Key: s.encryptionKey("encryption_key"),
	}
	provider.HTTPClient = r.httpClient(s, t.Name, provider.URL)
	roles := (gamclient.Scopes{gamclient.ScopeRoles})
	if t.Function == gamclient.AuthenticationAndRoles && len(provider.Scopes) == 0 {
		provider.Scopes = gamclient.Scopes{gamclient.ScopeUserData, gamclient.ScopeRoles}
	} else if t.Function == gamclient.AuthenticationAndRoles && provider.Scopes.Check(roles) != nil {
		s.failAt("scopes", "without %s, each login would erase the user's roles; add it, or change function",
			gamclient.ScopeRoles)
	}
	if len(provider.Scopes) > 0 && !provider.Scopes.IdentifiesUser() {
		s.failAt("scopes", "they identify no user (error 5); add gam_user_data or user_guid")
	}
	return provider
}

func (r *Repository) readOAuth2(s *section, t gamclient.AuthenticationType) *remote.OAuth2 {
	provider := map[gamclient.Kind]remote.OAuth2{
		gamclient.KindGoogle:   remote.Google(),
		gamclient.KindFacebook: remote.Facebook(), gamclient.KindTwitter: remote.Twitter(),
		gamclient.KindOAuth2: {Fields: remote.OpenID()},
	}[t.Kind]
	provider.ClientID, provider.ClientSecret = s.required("client_id"), s.clientSecret()
	provider.AuthorizeURL = s.address("authorize_url", provider.AuthorizeURL)
	provider.TokenURL = s.address("token_url", provider.TokenURL)
	provider.UserInfoURL = s.address("userinfo_url", provider.UserInfoURL)
	provider.HTTPClient = r.httpClient(s, t.Name, provider.TokenURL)
	if scopes := s.list("scopes"); s.has("scopes") {
		provider.Scopes = scopes
	}
	if basic := s.flag("basic_auth"); s.has("basic_auth") {
		provider.BasicAuth = basic
	}
	if pkce := s.flag("pkce"); s.has("pkce") {
		provider.NoPKCE = !pkce
	}
	readFields(s, t, &provider.Fields)
	provider.Require = readRequire(s)
	return &provider
}

func readFields(s *section, t gamclient.AuthenticationType, fields *remote.Fields) {
	tags := s.child("fields")
	for _, field := range []struct {
		key string
		tag *string
	}{
		{"external_id", &fields.ExternalID}, {"username", &fields.Username},
		{"email", &fields.Email}, {"email_verified", &fields.EmailVerified},
		{"first_name", &fields.FirstName}, {"last_name", &fields.LastName},
		{"roles", &fields.Roles}, {"url_image", &fields.URLImage},
	} {
		if tag := tags.text(field.key); tags.has(field.key) {
			*field.tag = tag
		}
	}
	if fields.ExternalID == "" && t.Kind != gamclient.KindSAML2 {
		s.failAt("fields", "external_id must be mapped, since users are recognised by it")
	} else if fields.Roles == "" && t.Function == gamclient.AuthenticationAndRoles {
		s.failAt("function", "without roles in fields, each login would erase the user's roles; map it, or remove function")
	}
}

func readOIDC(s *section, t gamclient.AuthenticationType) *remote.OIDC {
	provider := &remote.OIDC{
		Issuer: s.address("issuer", ""), ClientID: s.required("client_id"), ClientSecret: s.clientSecret(),
		Scopes: s.list("scopes"), SkipUserInfo: s.flag("skip_userinfo"), HTTPClient: s.httpClient(), Fields: remote.OpenID(),
	}
	if t.Function == gamclient.AuthenticationAndRoles {
		provider.Fields.Roles = "roles"
	}
	if s.has("discovery_url") {
		provider.DiscoveryURL = s.address("discovery_url", "")
	} else {
		s.text("discovery_url") // So that a misspelling of this key gets a suggestion.
	}
	readFields(s, t, &provider.Fields)
	provider.Require = readRequire(s)
	return provider
}

func readSAML(s *section, t gamclient.AuthenticationType) *remote.SAML {
	provider := &remote.SAML{EntityID: s.text("entity_id"), Fields: remote.SAMLFields()}
	trust, _ := s.clientTLS()
	// Here cert_file is for SAML's own messages, and not for TLS.
	if provider.HTTPClient = s.httpClientWith(trust); len(trust.Certificates) > 0 {
		provider.Key, trust.Certificates = &trust.Certificates[0], nil
		if _, isRSA := provider.Key.PrivateKey.(*rsa.PrivateKey); !isRSA {
			s.failAt("key_file", "SAML needs an RSA key")
		}
	}
	switch path := s.file("metadata_file", Read); {
	case s.has("metadata_url") == (path != ""):
		s.failAt("metadata_url", "give the provider's metadata either here or as metadata_file")
	case path == "":
		provider.MetadataURL = s.address("metadata_url", "")
	default:
		text, err := readBytes(path)
		if err == nil {
			provider.Metadata, err = remote.ParseSAMLMetadata(text)
		}
		if err != nil {
			s.failAt("metadata_file", "%v", err)
		}
	}
	readFields(s, t, &provider.Fields)
	provider.Require = readRequire(s)
	return provider
}

func readRequire(s *section) *remote.Requirements {
	pairs, required := s.pairs("require"), remote.Requirements{}
	if len(pairs) == 0 {
		return nil
	}
	values := s.child("require")
	for _, pair := range pairs {
		if required[pair.key] = values.list(pair.key); len(required[pair.key]) == 0 {
			values.failAt(pair.key, "name at least one value, as in require: {hd: [corp.example]}")
		}
	}
	return &required
}

// publicProviders are addresses at which anybody can make an account. The id is Microsoft's for personal accounts.
var publicProviders = regexp.MustCompile(`^https://(accounts\.google\.com|appleid\.apple\.com|github\.com|gitlab\.com|` +
	`www\.facebook\.com|www\.linkedin\.com|discord\.com|x\.com|` +
	`login\.microsoftonline\.com/(common|consumers|organizations|9188040d-6c67-4c5b-b112-36a304b66dad))(/|$)`)

// isOpenToAnybody reports a type whose provider is public, and that has no require.
func isOpenToAnybody(t gamclient.AuthenticationType) bool {
	if provider, is := t.RedirectProvider.(*remote.OAuth2); is {
		return provider.Require == nil && (t.Kind != gamclient.KindOAuth2 || publicProviders.MatchString(provider.AuthorizeURL))
	}
	provider, is := t.VisitProvider.(*remote.OIDC)
	return is && provider.Require == nil && publicProviders.MatchString(provider.Issuer)
}
