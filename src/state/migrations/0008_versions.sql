-- Ids of the trees that a COPY reads, one per line. Other COPYs may read them too.
ALTER TABLE journal ADD COLUMN sources TEXT NOT NULL DEFAULT '';
ALTER TABLE journal ADD COLUMN started BIGINT;
-- How often the row was taken over.
ALTER TABLE journal ADD COLUMN resumed BIGINT NOT NULL DEFAULT 0;
-- Set by the operator: whoever holds the row stops, and leaves the files as they are.
ALTER TABLE journal ADD COLUMN ending BIGINT NOT NULL DEFAULT 0;
-- Why the latest attempt failed.
ALTER TABLE journal ADD COLUMN problem TEXT;

-- The versions that a journal's row may act on, in as many parts as they need.
CREATE TABLE journal_versions (
    id TEXT NOT NULL,
    part BIGINT NOT NULL,
    versions BYTEA NOT NULL,
    PRIMARY KEY (id, part)
);

-- The names that nodes are writing. `expires` is in milliseconds since 1970.
CREATE TABLE write_claims (
    object TEXT PRIMARY KEY,
    holder TEXT NOT NULL,
    expires BIGINT NOT NULL
);

-- Folder MOVEs that removed sources without their client hearing of a success.
CREATE TABLE unfinished_moves (
    target TEXT PRIMARY KEY,
    source TEXT NOT NULL,
    user_id TEXT NOT NULL,
    expires BIGINT
);
