# People sign in at Entra ID with SAML 2.0. gambridge check prints what to enter there.
listen: 127.0.0.1:8080
repository:
  database: {driver: sqlite, dsn: gam.db}
  reauthenticate_after: 24h
  roles:
    - {name: Sales, external_id: sales}  # The value of an application role.
  authentication_types:
    - name: company
      title: your company account
      type: saml2
      metadata_url: https://login.example.test/federationmetadata.xml  # Or metadata_file.
      function: authentication_and_roles
      fields:
        external_id: http://schemas.microsoft.com/identity/claims/objectidentifier
        username: http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name
        roles: http://schemas.microsoft.com/ws/2008/06/identity/claims/role
idp:
  url: http://127.0.0.1:8080
  secret_env: IDP_SECRET
  applications:
    - client_id: shop
      client_secret_env: SHOP_SECRET
      scopes: [gam_user_data, gam_user_roles]
      redirect_uris: ["https://shop.example.test/oauth/gam/callback"]
