# MariaDB or MySQL, with old SHA-256 digests of the salt and then the password. The tables are in users.sql.
listen: 127.0.0.1:8080
endpoints:
  - path: /gam
    encryption_key_env: GAM_KEY
    backends: [legacy]
backends:
  legacy:
    type: sql
    driver: mysql
    dsn_env: USERS_DSN  # gam:PASSWORD@tcp(db.example.test:3306)/erp?tls=true
    user_query: |
      SELECT id AS code, login AS name, old_digest AS password_hash, salt, active, mail AS email, tel,
        (SELECT count(*) FROM users other WHERE lower(trim(other.mail)) = lower(trim(users.mail))) > 1 AS email_is_shared
      FROM users WHERE lower(login) = lower(:login)
    password: {format: sha256, salt_order: salt_first}
    roles_query: SELECT role FROM user_roles WHERE user_id = :code ORDER BY place
    properties: {Phone: tel}
