-- One text serves SQLite and PostgreSQL. Times are Unix milliseconds.
-- A released migration is never edited: add another.

-- +goose Up
CREATE TABLE gambridge_repository (
    only_row INTEGER PRIMARY KEY CHECK (only_row = 1),
    guid     TEXT NOT NULL
);

CREATE TABLE gambridge_users (
    guid                TEXT PRIMARY KEY,
    authentication_type TEXT NOT NULL,
    name_key            TEXT NOT NULL,
    email_key           TEXT,
    external_id         TEXT,
    device_hash         TEXT,
    details             TEXT NOT NULL
);
CREATE UNIQUE INDEX gambridge_users_name ON gambridge_users (name_key, authentication_type);
CREATE UNIQUE INDEX gambridge_users_email ON gambridge_users (email_key, authentication_type) WHERE email_key IS NOT NULL;
CREATE INDEX gambridge_users_external_id ON gambridge_users (external_id, authentication_type) WHERE external_id IS NOT NULL;
CREATE UNIQUE INDEX gambridge_users_device ON gambridge_users (device_hash) WHERE device_hash IS NOT NULL;

CREATE TABLE gambridge_sessions (
    token_hash TEXT PRIMARY KEY,
    user_guid  TEXT NOT NULL REFERENCES gambridge_users (guid) ON DELETE CASCADE,
    expires    BIGINT NOT NULL,
    keep_until BIGINT NOT NULL,
    ended      BOOLEAN NOT NULL,
    details    TEXT NOT NULL
);
CREATE INDEX gambridge_sessions_user ON gambridge_sessions (user_guid);
CREATE INDEX gambridge_sessions_keep_until ON gambridge_sessions (keep_until);

CREATE TABLE gambridge_grants (
    id         TEXT PRIMARY KEY,
    session_id TEXT NOT NULL REFERENCES gambridge_sessions (token_hash) ON DELETE CASCADE,
    browser    TEXT,
    step       INTEGER NOT NULL,
    revoked    BOOLEAN NOT NULL,
    details    TEXT NOT NULL
);
CREATE INDEX gambridge_grants_session ON gambridge_grants (session_id);
CREATE INDEX gambridge_grants_browser ON gambridge_grants (browser) WHERE browser IS NOT NULL;

CREATE TABLE gambridge_failures (
    account             TEXT NOT NULL,
    authentication_type TEXT NOT NULL,
    failures            INTEGER NOT NULL,
    expires             BIGINT NOT NULL,
    PRIMARY KEY (account, authentication_type)
);
CREATE INDEX gambridge_failures_expires ON gambridge_failures (expires);
