# Two Active Directory domains. People type ana, SOUTH\ana or ana@south.example.test.
# A bare name is looked for in north first. A name with a domain goes only to the backend that lists the domain.
listen: 127.0.0.1:8080
endpoints:
  - path: /gam
    encryption_key_env: GAM_KEY
    backends: [north, south]
backends:
  north:
    type: ldap
    preset: active-directory
    urls: [ldaps://dc1.ad.example.test]
    ca_file: north-ca.pem
    bind_dn: svc-gam@ad.example.test
    bind_password_file: north.secret
    base_dn: DC=ad,DC=example,DC=test
    domains: [EXAMPLE, ad.example.test, corp.example]   # both domains have user principal names in corp.example
    roles: {Sales: sales}
  south:
    type: ldap
    preset: active-directory
    urls: [ldaps://dc1.south.example.test]
    ca_file: south-ca.pem
    bind_dn: svc-gam@south.example.test
    bind_password_file: south.secret
    base_dn: DC=south,DC=example,DC=test
    domains: [SOUTH, south.example.test, corp.example]
    roles: {Ventas: sales}   # a person's roles come from the groups of their own domain
