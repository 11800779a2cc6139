-- An index of the deleted and overwritten files that stores keep. It can be built again from their keys.
-- `written` and `ended` are in microseconds. `item` is the id of the row under which the Trash shows this one, and empty
-- for an earlier version. `restored` is the ETag of its latest copy. What is `gone` waits for its removal.
CREATE TABLE kept (
    id TEXT PRIMARY KEY,
    scope TEXT NOT NULL,
    object TEXT NOT NULL,
    path TEXT NOT NULL,
    stamp TEXT NOT NULL,
    key TEXT NOT NULL,
    is_folder BIGINT NOT NULL,
    size BIGINT NOT NULL,
    modified BIGINT NOT NULL,
    written BIGINT NOT NULL,
    ended BIGINT NOT NULL,
    item TEXT NOT NULL,
    user_id TEXT NOT NULL,
    rules TEXT NOT NULL,
    restored TEXT NOT NULL,
    folder TEXT NOT NULL,
    gone BIGINT NOT NULL
);
CREATE INDEX kept_by_object ON kept (object, id);
CREATE INDEX kept_items ON kept (object, id) WHERE item = id;
CREATE INDEX kept_by_item ON kept (item, folder);
CREATE INDEX kept_by_stamp ON kept (stamp);
CREATE INDEX kept_by_age ON kept (scope, gone, ended);
CREATE INDEX kept_restored ON kept (scope, gone, ended) WHERE restored <> '';

-- One row for each mount or home. `term` is its `keep_deleted` in seconds, and `checked` when its store was
-- last compared with the index. One node tidies it until `claimed`.
CREATE TABLE kept_scopes (
    scope TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    term BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    files BIGINT NOT NULL,
    since BIGINT NOT NULL,
    checked BIGINT NOT NULL,
    claimed BIGINT NOT NULL
);

-- The access rules that bore on files when they were kept, as JSON.
CREATE TABLE kept_rules (
    id TEXT PRIMARY KEY,
    scope TEXT NOT NULL,
    rules TEXT NOT NULL,
    used BIGINT NOT NULL
);
CREATE INDEX kept_rules_by_scope ON kept_rules (scope);

-- Denials as they were last made or lifted, under each name that their object has had: it had this one between
-- `since` and `until`. Unlike the rule, which is here as JSON, a row stays where the kept files are.
CREATE TABLE kept_denials (
    object TEXT NOT NULL,
    subject TEXT NOT NULL,
    created BIGINT NOT NULL,
    since BIGINT NOT NULL,
    until BIGINT NOT NULL,
    scope TEXT NOT NULL,
    rule TEXT NOT NULL,
    PRIMARY KEY (object, subject, created, since)
);
CREATE INDEX kept_denials_by_scope ON kept_denials (scope);

-- Renames, so that a file's history reaches back past them. Times are in microseconds, and `ended` is 0 until
-- one has. A bucket forgets when a moved file was written, so there each member of a folder has a row too.
CREATE TABLE kept_moves (
    scope TEXT NOT NULL,
    source TEXT NOT NULL,
    target TEXT NOT NULL,
    path TEXT NOT NULL,
    is_folder BIGINT NOT NULL,
    written BIGINT NOT NULL,
    began BIGINT NOT NULL,
    ended BIGINT NOT NULL,
    PRIMARY KEY (target, began)
);
CREATE INDEX kept_moves_by_source ON kept_moves (source, began);
CREATE INDEX kept_moves_by_age ON kept_moves (scope, began);
