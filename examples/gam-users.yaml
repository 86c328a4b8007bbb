# The local users of a GAM 18 on PostgreSQL, so that other applications can log them in.
# Put your repository's repid for each 2.
listen: 127.0.0.1:8080
endpoints:
  - path: /gam
    encryption_key_env: GAM_KEY
    backends: [gam]
backends:
  gam:
    type: sql
    driver: postgres
    dsn_env: USERS_DSN  # postgres://reader:PASSWORD@db.example.test/gam?sslmode=verify-full
    password: {format: sha512, salt_order: salt_first}  # GAM salts with the user's GUID.
    user_query: |
      SELECT trim(u.userguid) AS code, trim(u.userguid) AS salt, trim(u.userpwd) AS password_hash,
        u.username AS name, u.useremail AS email, u.userfirstname AS first_name, u.userlastname AS last_name,
        u.userisact AND NOT u.userisblk AS active
      FROM gam."User" u JOIN gam.userrepository m ON m.userguid = u.userguid
      WHERE m.repid = 2 AND u.userauttypename = 'local' AND NOT u.userisdlt AND NOT u.userisdevice
        AND lower(:login) IN (u.username, u.useremail)
    # Roles that have an External ID, the main one first.
    roles_query: |
      SELECT r.roleextid
      FROM gam.usermemrole x JOIN gam.role r ON r.repid = x.repid AND r.roleid = x.usermemroleroleid
        JOIN gam.userrepository m ON m.userguid = x.userguid AND m.repid = x.repid
      WHERE x.repid = 2 AND x.userguid = :code AND r.roleextid <> ''
      ORDER BY r.roleid = m.userrepmainroleid DESC, r.roleid
