# SQLite, for GeneXus 15 and in Spanish. To make the file: sqlite3 users.db < users.sql
listen: 127.0.0.1:8080
language: es
endpoints:
  - path: /gam
    encryption_key_env: GAM_KEY
    item_names: gam15
    hide_unknown_users: true
    backends: [users]
backends:
  users:
    type: sql
    driver: sqlite
    dsn: users.db
    user_query: |
      SELECT id AS code, login AS name, pass AS password_hash, active, mail AS email, tel,
        (SELECT count(*) FROM users other WHERE lower(trim(other.mail)) = lower(trim(users.mail))) > 1 AS email_is_shared
      FROM users WHERE lower(login) = lower(:login)
    roles_query: SELECT role FROM user_roles WHERE user_id = :code ORDER BY place
    properties: {Phone: tel, Language: {constant: es}}
