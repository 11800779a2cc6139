CREATE TABLE @SCHEMA@.access_rules (
    object text NOT NULL COLLATE pg_catalog."C",
    subject text NOT NULL COLLATE pg_catalog."C",
    deny bigint NOT NULL,
    level text NOT NULL COLLATE pg_catalog."C",
    scope text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    granted_by text NOT NULL COLLATE pg_catalog."C",
    created bigint NOT NULL,
    ends bigint
);
CREATE TABLE @SCHEMA@.access_version (
    id bigint NOT NULL,
    version bigint NOT NULL
);
CREATE TABLE @SCHEMA@.answered_requests (
    id text NOT NULL COLLATE pg_catalog."C",
    expires bigint NOT NULL
);
CREATE TABLE @SCHEMA@.app_passwords (
    id text NOT NULL COLLATE pg_catalog."C",
    hash text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    address text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    read_only bigint NOT NULL,
    folder text NOT NULL COLLATE pg_catalog."C",
    created bigint NOT NULL,
    ends bigint NOT NULL,
    last_used bigint
);
CREATE TABLE @SCHEMA@.browser_sessions (
    hash text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    address text NOT NULL COLLATE pg_catalog."C",
    client text NOT NULL COLLATE pg_catalog."C",
    started bigint NOT NULL,
    ends bigint NOT NULL
);
CREATE TABLE @SCHEMA@.ended_sessions (
    user_id text NOT NULL COLLATE pg_catalog."C",
    ended_ms bigint NOT NULL
);
CREATE TABLE @SCHEMA@.journal (
    id text NOT NULL COLLATE pg_catalog."C",
    holder text NOT NULL COLLATE pg_catalog."C",
    expires bigint NOT NULL,
    claims text NOT NULL COLLATE pg_catalog."C",
    task text COLLATE pg_catalog."C"
);
CREATE TABLE @SCHEMA@.litter (
    object text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    etag text NOT NULL COLLATE pg_catalog."C",
    written bigint NOT NULL,
    size bigint NOT NULL,
    content bytea NOT NULL
);
CREATE TABLE @SCHEMA@.locks (
    token text NOT NULL COLLATE pg_catalog."C",
    object text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    shared bigint NOT NULL,
    deep bigint NOT NULL,
    timeout bigint NOT NULL,
    expires bigint NOT NULL
);
CREATE TABLE @SCHEMA@.login_attempts (
    subject text NOT NULL COLLATE pg_catalog."C",
    attempts bigint NOT NULL,
    window_ends bigint NOT NULL
);
CREATE TABLE @SCHEMA@.mounted_folders (
    folder text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE @SCHEMA@.profiles (
    user_id text NOT NULL COLLATE pg_catalog."C",
    idp text NOT NULL COLLATE pg_catalog."C",
    attributes text NOT NULL COLLATE pg_catalog."C",
    signed_in bigint NOT NULL
);
CREATE TABLE @SCHEMA@.project_groups (
    name text NOT NULL COLLATE pg_catalog."C",
    description text NOT NULL COLLATE pg_catalog."C",
    created_by text NOT NULL COLLATE pg_catalog."C",
    ends bigint
);
CREATE TABLE @SCHEMA@.project_members (
    group_name text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    manager bigint NOT NULL
);
CREATE TABLE @SCHEMA@.properties (
    object text NOT NULL COLLATE pg_catalog."C",
    folder text NOT NULL COLLATE pg_catalog."C",
    dead text NOT NULL COLLATE pg_catalog."C",
    author text NOT NULL COLLATE pg_catalog."C",
    charged bigint NOT NULL,
    modified bigint,
    size bigint NOT NULL,
    etag text NOT NULL COLLATE pg_catalog."C",
    copied bigint NOT NULL
);
CREATE TABLE @SCHEMA@.quota_holds (
    id text NOT NULL COLLATE pg_catalog."C",
    scope text NOT NULL COLLATE pg_catalog."C",
    bytes bigint NOT NULL,
    expires bigint NOT NULL
);
CREATE TABLE @SCHEMA@.quota_usage (
    scope text NOT NULL COLLATE pg_catalog."C",
    used bigint NOT NULL,
    changes bigint NOT NULL,
    grown bigint NOT NULL,
    recounts bigint NOT NULL,
    recount_due bigint NOT NULL
);
CREATE TABLE @SCHEMA@.schema_versions (
    version bigint NOT NULL
);
CREATE TABLE @SCHEMA@.tickets (
    kind text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    holder text NOT NULL COLLATE pg_catalog."C",
    body text NOT NULL COLLATE pg_catalog."C",
    ends bigint NOT NULL
);
CREATE TABLE @SCHEMA@.trust_advertisements (
    node text NOT NULL COLLATE pg_catalog."C",
    sequence bigint NOT NULL,
    envelope bytea NOT NULL
);
CREATE TABLE @SCHEMA@.trust_faults (
    voucher text NOT NULL COLLATE pg_catalog."C",
    idp text NOT NULL COLLATE pg_catalog."C",
    weight double precision NOT NULL,
    noted bigint NOT NULL
);
CREATE TABLE @SCHEMA@.trust_metadata (
    voucher text NOT NULL COLLATE pg_catalog."C",
    idp text NOT NULL COLLATE pg_catalog."C",
    signer text COLLATE pg_catalog."C",
    entity text NOT NULL COLLATE pg_catalog."C",
    fetched bigint NOT NULL,
    expires bigint NOT NULL
);
CREATE TABLE @SCHEMA@.trust_proofs (
    idp text NOT NULL COLLATE pg_catalog."C",
    domain text NOT NULL COLLATE pg_catalog."C",
    holds bigint NOT NULL
);
CREATE TABLE @SCHEMA@.trust_revision (
    id bigint NOT NULL,
    revision bigint NOT NULL
);
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/shared', 'group:optics', 0, 'read', 'bucket/@PREFIX@/homes/alice@alpha.example', 'alice@alpha.example', 'operator', 1797728882, NULL);
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/lab/hr', 'bob@alpha.example', 1, 'read', 'bucket/@PREFIX@/lab', '', 'operator', 1797728883, NULL);
INSERT INTO @SCHEMA@.access_version VALUES (1, 4);
INSERT INTO @SCHEMA@.answered_requests VALUES ('_e9bab6f089e0b6c714fcc9be209aca33f2dbbdf5a00694a3', 1797729362);
INSERT INTO @SCHEMA@.app_passwords VALUES ('d9e9038b7321160a', 'd4deffd199f91fe9a3a3210fb9d73d2a96da103b77dc8783a558a7911823f2a8', 'alice@alpha.example', 'alice@alpha.example', 'laptop', 0, '/', 1797728882, 1805504882, NULL);
INSERT INTO @SCHEMA@.browser_sessions VALUES ('f1b3ab509e7fc417a6d43d97c7dfe6d12eee65715f2b0368ce9c3c9b8d657134', 'alice@alpha.example', 'alice@alpha.example', '127.0.0.1', 1797728882, 1797736082);
INSERT INTO @SCHEMA@.journal VALUES ('525841cb85e07c1427626ec9f8a47db11bd01632b1ab36b7', 'b8eab44d662ae9c9267a0580674c95685030354d877b12e0', 1797728894, 'bucket/@PREFIX@/lab/deleting', '{"Finish":{"action":"Delete","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/deleting","user":"alice@alpha.example","owner":"","path":"deleting","key":"@PREFIX@/lab/deleting"},"shape":"Folder","size":0},"target":null,"placed":false}}');
INSERT INTO @SCHEMA@.journal VALUES ('a7539b66c79786179a9a2f3f70c4c6bf16969af13210e808', 'bd87f8d724223bd5bd9a01cbd1d1de2d148d5ec7f1a3de6f', 1797728894, '', '{"AbandonUpload":{"site":{"id":"bucket/@PREFIX@/lab/upload","user":"alice@alpha.example","owner":"","path":"upload","key":"@PREFIX@/lab/upload"},"token":"2~o4iL8voi34Tuqkn50UiVd27I-efYCcG"}}');
INSERT INTO @SCHEMA@.journal VALUES ('5395a7fa68eb8bb889b2005b8e57d9b7b6cf561520bdf832', '5ad136f344c96e546661365b22d33aa7a23b367861859d95', 1797728894, 'bucket/@PREFIX@/lab/copying
bucket/@PREFIX@/lab/copied', '{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/copying","user":"alice@alpha.example","owner":"","path":"copying","key":"@PREFIX@/lab/copying"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/copied","user":"alice@alpha.example","owner":"","path":"copied","key":"@PREFIX@/lab/copied"},"shape":"Nothing","size":0},"placed":false}}');
INSERT INTO @SCHEMA@.journal VALUES ('4d73bd612287bc2a6c53bfc736d9ecb6c731ac87f543b598', '47494a2dfdfa75463dc13bb1eb6b5d253ba9e374fcf85fb6', 1797728894, 'bucket/@PREFIX@/lab/removing
bucket/@PREFIX@/lab/removed', '{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/removing","user":"alice@alpha.example","owner":"","path":"removing","key":"@PREFIX@/lab/removing"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/removed","user":"alice@alpha.example","owner":"","path":"removed","key":"@PREFIX@/lab/removed"},"shape":"Nothing","size":0},"placed":true}}');
INSERT INTO @SCHEMA@.litter VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/.DS_Store', 'alice@alpha.example', 'd3169e51b6ecb4e4a2906bed74a3f63b12a74c6374877ff9', 1797728882, 1030, '\x6c6974746572');
INSERT INTO @SCHEMA@.locks VALUES ('opaquelocktoken:47a32ea5-d7ef-423b-85da-96856c22850b', 'bucket/@PREFIX@/lab/locked', 'alice@alpha.example', '', 0, 1, 604800, 1798333682652);
INSERT INTO @SCHEMA@.login_attempts VALUES ('f5be576e8f82c32209e1032f2657e85bd4675f78acdd2718fc577745a2331839', 0, 1797729782);
INSERT INTO @SCHEMA@.login_attempts VALUES ('12ca17b49af2289436f303e0166030a21e525d266e209267433801a8fd4071a0', 0, 1797729782);
INSERT INTO @SCHEMA@.profiles VALUES ('alice@alpha.example', '@ALPHA@', '{"eduPersonEntitlement":["urn:example:storage:read","urn:example:storage:write"],"eduPersonPrincipalName":["alice@alpha.example"],"eduPersonScopedAffiliation":["member@alpha.example","staff@alpha.example"],"isMemberOf":["physics","admins"],"mail":["alice.adams@alpha.example"]}', 1797728882);
INSERT INTO @SCHEMA@.project_groups VALUES ('optics', '', 'operator', NULL);
INSERT INTO @SCHEMA@.project_members VALUES ('optics', 'bob@beta.example', 0);
INSERT INTO @SCHEMA@.properties VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/shared/größe', 'bucket/@PREFIX@/homes/alice@alpha.example/shared', '[[["urn:t","c"],{"text":"grün"}]]', 'alice@alpha.example', 0, 1000000000, 5, '827ccb0eea8a706c4c34a16891f84e7b', 0);
INSERT INTO @SCHEMA@.properties VALUES ('bucket/@PREFIX@/lab/copying/b', 'bucket/@PREFIX@/lab/copying', '[[["urn:t","c"],{"text":"grün"}]]', 'alice@alpha.example', 0, NULL, 0, '', 0);
INSERT INTO @SCHEMA@.quota_usage VALUES ('bucket/@PREFIX@/homes/alice@alpha.example', 5, 1, 5, 1, 1797732482);
INSERT INTO @SCHEMA@.schema_versions VALUES (1);
INSERT INTO @SCHEMA@.schema_versions VALUES (2);
INSERT INTO @SCHEMA@.schema_versions VALUES (3);
INSERT INTO @SCHEMA@.schema_versions VALUES (4);
INSERT INTO @SCHEMA@.schema_versions VALUES (5);
INSERT INTO @SCHEMA@.schema_versions VALUES (6);
INSERT INTO @SCHEMA@.schema_versions VALUES (7);
INSERT INTO @SCHEMA@.trust_advertisements VALUES ('ed25519:syPmyWr8to8Sx38mDckMeSI-gFHttydIX8LHZD4vGOQ', 1797728881, '\x7b226b6579223a22656432353531393a7379506d79577238746f38537833386d44636b4d6553492d674648747479644958384c485a443476474f51222c227061796c6f6164223a227b5c22657870697265735c223a313739373938383038312c5c22696470735c223a5b7b5c22646f6d61696e735c223a5b5c22616c7068612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430312f73616d6c322f6964702f6d657461646174612e7068705c222c5c2274727573745c223a312e307d2c7b5c22646f6d61696e735c223a5b5c22626574612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430322f73616d6c322f6964702f6d657461646174612e7068705c222c5c2274727573745c223a312e307d2c7b5c22646f6d61696e735c223a5b5c2267616d6d612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430332f73616d6c2f6d657461646174615c222c5c2274727573745c223a312e307d2c7b5c22646f6d61696e735c223a5b5c2264656c74612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430342f73616d6c2f6d657461646174615c222c5c2274727573745c223a312e307d5d2c5c226973737565645c223a313739373732383838312c5c2270656572735c223a5b5d2c5c2273657175656e63655c223a313739373732383838317d222c227369676e6174757265223a223459494258454b497338303841373158364162547552735758494b37314d62315a636a326a41774858564d72565737566d78382f31754f324c7061597970696b566e76724a55395172506c374f593651367a475443513d3d222c2276657273696f6e223a317d');
ALTER TABLE ONLY @SCHEMA@.access_rules
    ADD CONSTRAINT access_rules_pkey PRIMARY KEY (object, subject, deny);
ALTER TABLE ONLY @SCHEMA@.access_version
    ADD CONSTRAINT access_version_pkey PRIMARY KEY (id);
ALTER TABLE ONLY @SCHEMA@.answered_requests
    ADD CONSTRAINT answered_requests_pkey PRIMARY KEY (id);
ALTER TABLE ONLY @SCHEMA@.app_passwords
    ADD CONSTRAINT app_passwords_hash_key UNIQUE (hash);
ALTER TABLE ONLY @SCHEMA@.app_passwords
    ADD CONSTRAINT app_passwords_pkey PRIMARY KEY (id);
ALTER TABLE ONLY @SCHEMA@.browser_sessions
    ADD CONSTRAINT browser_sessions_pkey PRIMARY KEY (hash);
ALTER TABLE ONLY @SCHEMA@.ended_sessions
    ADD CONSTRAINT ended_sessions_pkey PRIMARY KEY (user_id);
ALTER TABLE ONLY @SCHEMA@.journal
    ADD CONSTRAINT journal_pkey PRIMARY KEY (id);
ALTER TABLE ONLY @SCHEMA@.litter
    ADD CONSTRAINT litter_pkey PRIMARY KEY (object, user_id);
ALTER TABLE ONLY @SCHEMA@.locks
    ADD CONSTRAINT locks_pkey PRIMARY KEY (token);
ALTER TABLE ONLY @SCHEMA@.login_attempts
    ADD CONSTRAINT login_attempts_pkey PRIMARY KEY (subject);
ALTER TABLE ONLY @SCHEMA@.mounted_folders
    ADD CONSTRAINT mounted_folders_pkey PRIMARY KEY (folder);
ALTER TABLE ONLY @SCHEMA@.profiles
    ADD CONSTRAINT profiles_pkey PRIMARY KEY (user_id);
ALTER TABLE ONLY @SCHEMA@.project_groups
    ADD CONSTRAINT project_groups_pkey PRIMARY KEY (name);
ALTER TABLE ONLY @SCHEMA@.project_members
    ADD CONSTRAINT project_members_pkey PRIMARY KEY (group_name, user_id);
ALTER TABLE ONLY @SCHEMA@.properties
    ADD CONSTRAINT properties_pkey PRIMARY KEY (object);
ALTER TABLE ONLY @SCHEMA@.quota_holds
    ADD CONSTRAINT quota_holds_pkey PRIMARY KEY (id);
ALTER TABLE ONLY @SCHEMA@.quota_usage
    ADD CONSTRAINT quota_usage_pkey PRIMARY KEY (scope);
ALTER TABLE ONLY @SCHEMA@.schema_versions
    ADD CONSTRAINT schema_versions_pkey PRIMARY KEY (version);
ALTER TABLE ONLY @SCHEMA@.tickets
    ADD CONSTRAINT tickets_pkey PRIMARY KEY (kind, id);
ALTER TABLE ONLY @SCHEMA@.trust_advertisements
    ADD CONSTRAINT trust_advertisements_pkey PRIMARY KEY (node);
ALTER TABLE ONLY @SCHEMA@.trust_faults
    ADD CONSTRAINT trust_faults_pkey PRIMARY KEY (voucher, idp);
ALTER TABLE ONLY @SCHEMA@.trust_metadata
    ADD CONSTRAINT trust_metadata_pkey PRIMARY KEY (voucher, idp);
ALTER TABLE ONLY @SCHEMA@.trust_proofs
    ADD CONSTRAINT trust_proofs_pkey PRIMARY KEY (idp, domain);
ALTER TABLE ONLY @SCHEMA@.trust_revision
    ADD CONSTRAINT trust_revision_pkey PRIMARY KEY (id);
CREATE INDEX access_rules_by_scope ON @SCHEMA@.access_rules USING btree (scope);
CREATE INDEX answered_requests_by_expiry ON @SCHEMA@.answered_requests USING btree (expires);
CREATE INDEX app_passwords_by_user ON @SCHEMA@.app_passwords USING btree (user_id);
CREATE INDEX browser_sessions_by_user ON @SCHEMA@.browser_sessions USING btree (user_id);
CREATE INDEX litter_by_age ON @SCHEMA@.litter USING btree (written);
CREATE INDEX litter_by_user ON @SCHEMA@.litter USING btree (user_id, size);
CREATE INDEX locks_by_expiry ON @SCHEMA@.locks USING btree (expires);
CREATE INDEX locks_by_object ON @SCHEMA@.locks USING btree (object);
CREATE INDEX locks_by_user ON @SCHEMA@.locks USING btree (user_id);
CREATE INDEX properties_by_author ON @SCHEMA@.properties USING btree (author) WHERE (charged > 0);
CREATE INDEX properties_by_folder ON @SCHEMA@.properties USING btree (folder);
CREATE INDEX quota_holds_by_scope ON @SCHEMA@.quota_holds USING btree (scope);
CREATE INDEX tickets_by_end ON @SCHEMA@.tickets USING btree (ends);
CREATE INDEX tickets_by_holder ON @SCHEMA@.tickets USING btree (holder);
