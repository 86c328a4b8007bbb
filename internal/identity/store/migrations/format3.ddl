-- The tables of format 3. format3.go runs this, and then moves the rows of format 2.

DROP TABLE gambridge_links;
CREATE TABLE gambridge_links (
    id        TEXT NOT NULL,
    source    TEXT NOT NULL,
    user_guid TEXT NOT NULL REFERENCES gambridge_users (guid) ON DELETE CASCADE,
    PRIMARY KEY (id, source, user_guid)
);
CREATE INDEX gambridge_links_user ON gambridge_links (user_guid);
CREATE INDEX gambridge_links_source ON gambridge_links (source, user_guid);

CREATE TABLE gambridge_sources (
    name    TEXT PRIMARY KEY,
    details TEXT NOT NULL
);

CREATE TABLE gambridge_lockouts (
    account  TEXT PRIMARY KEY,
    expires  BIGINT NOT NULL,
    failures TEXT NOT NULL
);
CREATE INDEX gambridge_lockouts_expires ON gambridge_lockouts (expires);

-- Only a verified email is unique. The program sees to that, under a lock on the address.
DROP INDEX gambridge_users_email;
CREATE INDEX gambridge_users_email ON gambridge_users (email_key, authentication_type) WHERE email_key IS NOT NULL;
