# People sign in at an OpenID Connect provider, such as Entra ID, Okta or Keycloak.
listen: 127.0.0.1:8080
repository:
  database: {driver: sqlite, dsn: gam.db}
  reauthenticate_after: 24h
  authentication_types:
    - name: company
      title: your company account
      type: oidc
      issuer: https://login.example.test/
      client_id: gambridge
      client_secret_env: COMPANY_SECRET
      fields: {username: preferred_username}
idp:
  url: http://127.0.0.1:8080
  secret_env: IDP_SECRET
  applications:
    - client_id: shop
      client_secret_env: SHOP_SECRET
      redirect_uris: ["https://shop.example.test/oauth/gam/callback"]
