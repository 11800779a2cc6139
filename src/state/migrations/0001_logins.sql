-- Logins that failed or are under way, by the hash of a name or a network address.
CREATE TABLE login_attempts (
    subject TEXT PRIMARY KEY,
    attempts BIGINT NOT NULL,
    window_ends BIGINT NOT NULL
);

-- Password sessions of this user that began before `ended_ms` are over.
CREATE TABLE ended_sessions (
    user_id TEXT PRIMARY KEY,
    ended_ms BIGINT NOT NULL
);
