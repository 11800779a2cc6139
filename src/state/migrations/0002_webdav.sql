-- `object` is a location's id. `timeout` is in seconds, `expires` in milliseconds since 1970.
CREATE TABLE locks (
    token TEXT PRIMARY KEY,
    object TEXT NOT NULL,
    user_id TEXT NOT NULL,
    owner TEXT NOT NULL,
    shared BIGINT NOT NULL,
    deep BIGINT NOT NULL,
    timeout BIGINT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX locks_by_object ON locks (object);
CREATE INDEX locks_by_user ON locks (user_id);
CREATE INDEX locks_by_expiry ON locks (expires);

-- One row per object. `dead` is a JSON list, of which `charged` bytes count against `author`.
-- `modified` is the client's time for the version that `size` and `etag` describe.
CREATE TABLE properties (
    object TEXT PRIMARY KEY,
    folder TEXT NOT NULL,
    dead TEXT NOT NULL,
    author TEXT NOT NULL,
    charged BIGINT NOT NULL,
    modified BIGINT,
    size BIGINT NOT NULL,
    etag TEXT NOT NULL,
    copied BIGINT NOT NULL
);
CREATE INDEX properties_by_folder ON properties (folder);
CREATE INDEX properties_by_author ON properties (author) WHERE charged > 0;

CREATE TABLE litter (
    object TEXT NOT NULL,
    user_id TEXT NOT NULL,
    etag TEXT NOT NULL,
    written BIGINT NOT NULL,
    size BIGINT NOT NULL,
    content BYTEA NOT NULL,
    PRIMARY KEY (object, user_id)
);
CREATE INDEX litter_by_user ON litter (user_id, size);
CREATE INDEX litter_by_age ON litter (written);
