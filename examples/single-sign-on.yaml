# The OAuth provider over OpenLDAP, for two GeneXus applications.
listen: 127.0.0.1:8080
backends:
  people:
    type: ldap
    preset: openldap
    urls: [ldaps://ldap.example.test]
    ca_file: ca.pem
    bind_dn: cn=service,dc=example,dc=test
    bind_password_file: ldap.secret
    base_dn: ou=people,dc=example,dc=test
repository:
  database: {driver: sqlite, dsn: gam.db}
  roles: [{name: Sales, external_id: sales}]
  default_authentication_type: staff
  authentication_types:
    - {name: staff, title: Company account, type: backends, backends: [people], function: authentication_and_roles}
idp:
  url: http://127.0.0.1:8080  # the address that browsers use; https:// beyond this machine
  secret_env: IDP_SECRET
  applications:
    - client_id: shop
      client_secret_env: SHOP_SECRET
      gam_remote: true  # it logs in with GAM's type GAMRemote
      redirect_uris: [https://shop.example.test/oauth/gam/callback]
      sign_out_url: https://shop.example.test/oauth/gam/signout
      after_sign_out_uris: [https://shop.example.test/]
      scopes: [gam_user_data, gam_user_roles]
    - client_id: crm
      client_secret_env: CRM_SECRET
      gam_remote: true
      encryption_key_env: GAM_KEY
      password_grant: true  # for GAMRemoteREST
      redirect_uris: [https://crm.example.test/oauth/gam/callback]
      sign_out_url: https://crm.example.test/oauth/gam/signout
      after_sign_out_uris: [https://crm.example.test/]
      scopes: [fullcontrol]
