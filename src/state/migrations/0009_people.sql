-- The trusted IdPs of `domain` may sign this person in. `held` is the stopped logins, as JSON.
CREATE TABLE people (
    id TEXT PRIMARY KEY,
    domain TEXT NOT NULL,
    name TEXT NOT NULL,
    suspended BIGINT NOT NULL,
    held TEXT
);

-- One row for each IdP that has asserted the value.
CREATE TABLE identifiers (
    value TEXT NOT NULL,
    kind TEXT NOT NULL,
    idp TEXT NOT NULL,
    person TEXT NOT NULL,
    PRIMARY KEY (value, kind, idp)
);
CREATE INDEX identifiers_by_person ON identifiers (person);

-- Unverified. They help a sharer find a person, and decide nothing.
CREATE TABLE mail_addresses (
    mail TEXT NOT NULL,
    person TEXT NOT NULL,
    PRIMARY KEY (mail, person)
);
CREATE INDEX mail_addresses_by_person ON mail_addresses (person);

-- Each person's last login at each IdP. `attributes` is JSON. The rows of `profiles` move here at start.
CREATE TABLE logins (
    person TEXT NOT NULL,
    idp TEXT NOT NULL,
    attributes TEXT NOT NULL,
    signed_in BIGINT NOT NULL,
    PRIMARY KEY (person, idp)
);

-- Hashes of ids that are never given again, since each names a home.
CREATE TABLE retired_ids (
    fingerprint TEXT PRIMARY KEY
);

ALTER TABLE app_passwords ADD COLUMN idp TEXT NOT NULL DEFAULT '';
UPDATE app_passwords SET idp = COALESCE((SELECT idp FROM profiles WHERE user_id = app_passwords.user_id), '');
ALTER TABLE browser_sessions ADD COLUMN idp TEXT NOT NULL DEFAULT '';
UPDATE browser_sessions SET idp = COALESCE((SELECT idp FROM profiles WHERE user_id = browser_sessions.user_id), '');

-- What each `access_version` changed: the rules of an object and subject, or a person.
CREATE TABLE access_changes (
    version BIGINT NOT NULL,
    object TEXT NOT NULL,
    subject TEXT NOT NULL,
    person TEXT NOT NULL
);
CREATE INDEX access_changes_by_version ON access_changes (version);

-- The mount in which the rule was made, and the object's path there as it is spelled.
ALTER TABLE access_rules ADD COLUMN mount TEXT NOT NULL DEFAULT '';
ALTER TABLE access_rules ADD COLUMN path TEXT NOT NULL DEFAULT '';
-- A grant's name in the shared folder. Older grants get theirs at start.
ALTER TABLE access_rules ADD COLUMN share_name TEXT NOT NULL DEFAULT '';
-- When the rule's file left this name, who took it away, and its next id unless it was deleted.
ALTER TABLE access_rules ADD COLUMN vacated BIGINT;
ALTER TABLE access_rules ADD COLUMN vacated_by TEXT NOT NULL DEFAULT '';
ALTER TABLE access_rules ADD COLUMN moved_to TEXT NOT NULL DEFAULT '';
CREATE INDEX access_rules_by_subject ON access_rules (subject);
CREATE INDEX access_rules_by_move ON access_rules (moved_to, subject);

-- `share` is a sharer's folder, or that, a slash and a share's name.
CREATE TABLE hidden_shares (
    person TEXT NOT NULL,
    share TEXT NOT NULL,
    PRIMARY KEY (person, share)
);

-- The end that an administrator set, which managers cannot go beyond. Any earlier end may be one.
ALTER TABLE project_groups ADD COLUMN latest_end BIGINT;
UPDATE project_groups SET latest_end = ends;
CREATE INDEX project_groups_by_creator ON project_groups (created_by);
-- Has left, but the group's denials still bind.
ALTER TABLE project_members ADD COLUMN departed BIGINT NOT NULL DEFAULT 0;
CREATE INDEX project_members_by_user ON project_members (user_id);
