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

-- One statement signs out any number of grants. Format 2 kept this time in details, where it is still read.
ALTER TABLE gambridge_grants ADD COLUMN signed_out BIGINT NOT NULL DEFAULT 0;

-- How a remote provider names the login, when it says that the person has signed out there.
ALTER TABLE gambridge_sessions ADD COLUMN remote_subject TEXT;
ALTER TABLE gambridge_sessions ADD COLUMN remote_session TEXT;
CREATE INDEX gambridge_sessions_remote_subject ON gambridge_sessions (remote_subject) WHERE remote_subject IS NOT NULL;
CREATE INDEX gambridge_sessions_remote_session ON gambridge_sessions (remote_session) WHERE remote_session IS NOT NULL;

-- A notice outlives its grant and its user, so it has no foreign key. due is NULL once delivery has been given up.
CREATE TABLE gambridge_notices (
    grant_id  TEXT PRIMARY KEY,
    client_id TEXT NOT NULL,
    created   BIGINT NOT NULL,
    due       BIGINT,
    details   TEXT NOT NULL
);
CREATE INDEX gambridge_notices_due ON gambridge_notices (client_id, due);
CREATE INDEX gambridge_notices_created ON gambridge_notices (created);
