listen: "{{.Address}}"
endpoints:
  - path: /gam
    backends: [demo]
backends:
  demo:
    type: sql
    driver: sqlite
    dsn: users.db
    user_query: |
      SELECT id AS code, login AS name, pass AS password_hash, active, first_name, last_name,
             mail AS email, tel, firm, home, job, branch,
             (SELECT count(*) FROM users other WHERE lower(trim(other.mail)) = lower(trim(users.mail))) > 1 AS email_is_shared
      FROM users WHERE lower(:login) IN (lower(login), lower(mail))
    roles_query: SELECT role FROM user_roles WHERE user_id = :code ORDER BY position
    properties: {Phone: tel}
    attributes: {Company: firm, Phones: [Home, Job]}
    application_data: {Branch: branch}
repository:
  database: {driver: sqlite, dsn: gam.db}
  roles: [{name: Sales, external_id: sales}, {name: Staff, external_id: staff}]
  second_factor: optional
  default_authentication_type: demo
  authentication_types:
    - {name: demo, title: Demo users, type: backends, backends: [demo], function: authentication_and_roles}
idp:
  url: "{{.URL}}"
  secret: "{{.Secret}}"
  applications:
{{- range .Samples}}
    - client_id: {{.ClientID}}
      title: {{.Title}}
      client_secret: "{{.ClientSecret}}"
      redirect_uris: ["{{.Home}}callback"]
      sign_out_url: "{{.Home}}signed-out"
      after_sign_out_uris: ["{{.Home}}"]
      scopes: [fullcontrol]
{{- end}}
