-- Resumable uploads. `held` bytes count against the quota of `scope`. `site` and `progress` are the
-- namespace's JSON, `request` the front end's. Only the request that is the `writer` may save progress.
CREATE TABLE uploads (
    id TEXT PRIMARY KEY,
    user_id TEXT NOT NULL,
    object TEXT NOT NULL,
    scope TEXT NOT NULL,
    held BIGINT NOT NULL,
    length BIGINT NOT NULL,
    site TEXT NOT NULL,
    request TEXT NOT NULL,
    progress TEXT NOT NULL,
    received BIGINT NOT NULL,
    writer TEXT NOT NULL,
    finished BIGINT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX uploads_by_user ON uploads (user_id, finished);
CREATE INDEX uploads_by_scope ON uploads (scope, finished);
CREATE INDEX uploads_by_expiry ON uploads (expires);
