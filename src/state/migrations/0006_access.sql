-- Raised by every change to rules and groups, so that nodes know when to read them again.
CREATE TABLE access_version (
    id BIGINT PRIMARY KEY,
    version BIGINT NOT NULL
);

-- `scope` is the id of the mount or home in which the rule was made; `owner` names that home.
CREATE TABLE access_rules (
    object TEXT NOT NULL,
    subject TEXT NOT NULL,
    deny BIGINT NOT NULL,
    level TEXT NOT NULL,
    scope TEXT NOT NULL,
    owner TEXT NOT NULL,
    granted_by TEXT NOT NULL,
    created BIGINT NOT NULL,
    ends BIGINT,
    PRIMARY KEY (object, subject, deny)
);
CREATE INDEX access_rules_by_scope ON access_rules (scope);

CREATE TABLE project_groups (
    name TEXT PRIMARY KEY,
    description TEXT NOT NULL,
    created_by TEXT NOT NULL,
    ends BIGINT
);

CREATE TABLE project_members (
    group_name TEXT NOT NULL,
    user_id TEXT NOT NULL,
    manager BIGINT NOT NULL,
    PRIMARY KEY (group_name, user_id)
);

-- `changes` and `grown` only rise, and tell a recount what happened while it listed the store.
CREATE TABLE quota_usage (
    scope TEXT PRIMARY KEY,
    used BIGINT NOT NULL,
    changes BIGINT NOT NULL,
    grown BIGINT NOT NULL,
    recounts BIGINT NOT NULL,
    recount_due BIGINT NOT NULL
);

-- Room held for running writes. A dead node's holds expire.
CREATE TABLE quota_holds (
    id TEXT PRIMARY KEY,
    scope TEXT NOT NULL,
    bytes BIGINT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX quota_holds_by_scope ON quota_holds (scope);
