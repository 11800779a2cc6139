-- What each user's last browser login said. `attributes` is JSON.
CREATE TABLE profiles (
    user_id TEXT PRIMARY KEY,
    idp TEXT NOT NULL,
    attributes TEXT NOT NULL,
    signed_in BIGINT NOT NULL
);

-- `address` is what the user typed, where the IdP names them otherwise.
CREATE TABLE app_passwords (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL,
    address TEXT NOT NULL,
    name TEXT NOT NULL,
    read_only BIGINT NOT NULL,
    folder TEXT NOT NULL,
    created BIGINT NOT NULL,
    ends BIGINT NOT NULL,
    last_used BIGINT
);
CREATE INDEX app_passwords_by_user ON app_passwords (user_id);

CREATE TABLE browser_sessions (
    hash TEXT PRIMARY KEY,
    user_id TEXT NOT NULL,
    address TEXT NOT NULL,
    client TEXT NOT NULL,
    started BIGINT NOT NULL,
    ends BIGINT NOT NULL
);
CREATE INDEX browser_sessions_by_user ON browser_sessions (user_id);

-- Short-lived notes that one node leaves for another, such as a login under way. `body` is JSON.
CREATE TABLE tickets (
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    holder TEXT NOT NULL,
    body TEXT NOT NULL,
    ends BIGINT NOT NULL,
    PRIMARY KEY (kind, id)
);
CREATE INDEX tickets_by_holder ON tickets (holder);
CREATE INDEX tickets_by_end ON tickets (ends);
