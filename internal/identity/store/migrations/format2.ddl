-- The tables of format 2. format2.go runs this, and then moves the rows of format 1.

CREATE TABLE gambridge_links (
    authentication_type TEXT NOT NULL,
    id                  TEXT NOT NULL,
    user_guid           TEXT NOT NULL REFERENCES gambridge_users (guid) ON DELETE CASCADE,
    PRIMARY KEY (authentication_type, id)
);
CREATE UNIQUE INDEX gambridge_links_user ON gambridge_links (user_guid, authentication_type);

CREATE TABLE gambridge_guesses (
    account TEXT NOT NULL,
    known   BOOLEAN NOT NULL,
    name    TEXT NOT NULL,
    scope   TEXT NOT NULL,
    failed  BIGINT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX gambridge_guesses_account ON gambridge_guesses (account);
CREATE INDEX gambridge_guesses_name ON gambridge_guesses (name);
CREATE INDEX gambridge_guesses_expires ON gambridge_guesses (expires);

CREATE TABLE gambridge_memos (
    name    TEXT PRIMARY KEY,
    value   TEXT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX gambridge_memos_expires ON gambridge_memos (expires);

ALTER TABLE gambridge_grants ADD COLUMN created BIGINT NOT NULL DEFAULT 0;
CREATE INDEX gambridge_grants_unspent ON gambridge_grants (session_id, created) WHERE step = 0;
