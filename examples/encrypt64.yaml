# A GeneXus table that stores Encrypt64(&Password, UserKey), with each row's key beside it.
# If all rows share one key, leave out the column salt and write password: {format: encrypt64, key_env: TABLE_KEY}.
listen: 127.0.0.1:8080
endpoints:
  - path: /gam
    encryption_key_env: GAM_KEY
    backends: [erp]
backends:
  erp:
    type: sql
    driver: postgres  # The queries are the same for every driver.
    dsn_env: USERS_DSN
    password: {format: encrypt64}
    user_query: |
      SELECT UserId AS code, UserLogin AS name, UserPassword AS password_hash, UserKey AS salt, UserActive AS active
      FROM AppUser WHERE lower(rtrim(UserLogin)) = lower(:login)
    roles_query: SELECT RoleName FROM AppUserRole WHERE UserId = :code ORDER BY RoleName
