# One sign-in for a GeneXus application and for a standard one. Add people with: gambridge user add
listen: 127.0.0.1:8080
repository:
  database: {driver: sqlite, dsn: gam.db}
  roles: [{name: Sales, external_id: sales}]
  default_role: Sales
idp:
  url: http://127.0.0.1:8080  # The wiki finds all else from this, its issuer.
  secret_env: IDP_SECRET
  applications:
    - client_id: shop
      client_secret_env: SHOP_SECRET
      gam_remote: true
      redirect_uris: ["https://shop.example.test/oauth/gam/callback"]
      sign_out_url: https://shop.example.test/oauth/gam/signout
      after_sign_out_uris: ["https://shop.example.test/"]
    - client_id: wiki
      client_secret_env: WIKI_SECRET
      scopes: [openid, profile, email, roles]
      redirect_uris: ["https://wiki.example.test/private/callback"]
      after_sign_out_uris: ["https://wiki.example.test/bye.html"]
      backchannel_logout_uri: https://wiki.example.test/private/callback?logout=backchannel
