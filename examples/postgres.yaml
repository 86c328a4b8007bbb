# PostgreSQL, with hashes that describe themselves. The tables are in users.sql.
listen: 127.0.0.1:8080
endpoints:
  - path: /gam
    encryption_key_env: GAM_KEY
    backends: [erp]
backends:
  erp:
    type: sql
    driver: postgres
    dsn_env: USERS_DSN  # postgres://gam:PASSWORD@db.example.test/erp?sslmode=verify-full
    user_query: |
      SELECT id AS code, login AS name, pass AS password_hash, active, mail AS email, tel, born,
        (SELECT count(*) FROM users other WHERE lower(trim(other.mail)) = lower(trim(users.mail))) > 1 AS email_is_shared
      FROM users WHERE lower(login) = lower(:login)
    roles_query: SELECT role FROM user_roles WHERE user_id = :code ORDER BY place
    properties: {Phone: tel, Birthday: born}
    application_data: {Branch: {parameter: Branch}}
