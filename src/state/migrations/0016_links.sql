-- Links for people without an account. Where each leads is an access rule for the subject `link:ID`.
-- `hash` is of its secret, and `password` is Argon2's or empty. Only a link to drop files has `max_bytes`.
CREATE TABLE links (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL,
    idp TEXT NOT NULL,
    mfa BIGINT NOT NULL,
    is_folder BIGINT NOT NULL,
    password TEXT NOT NULL,
    created BIGINT NOT NULL,
    ends BIGINT NOT NULL,
    max_bytes BIGINT,
    dropped_bytes BIGINT NOT NULL,
    dropped_files BIGINT NOT NULL,
    last_used BIGINT
);
CREATE INDEX links_by_end ON links (ends);
