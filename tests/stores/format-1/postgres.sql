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
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/shared', 'group:optics', 0, 'read', 'bucket/@PREFIX@/homes/alice@alpha.example', 'alice@alpha.example', 'operator', 1797738669, NULL);
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/lab/hr', 'bob@alpha.example', 1, 'read', 'bucket/@PREFIX@/lab', '', 'operator', 1797738669, NULL);
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/2025/data', 'bob@beta.example', 0, 'write', 'bucket/@PREFIX@/homes/alice@alpha.example', 'alice@alpha.example', 'alice@alpha.example', 1797738669, NULL);
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/2026/data', 'bob@beta.example', 0, 'write', 'bucket/@PREFIX@/homes/alice@alpha.example', 'alice@alpha.example', 'alice@alpha.example', 1797738669, NULL);
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/shared', 'dana.d@beta.example', 0, 'read', 'bucket/@PREFIX@/homes/alice@alpha.example', 'alice@alpha.example', 'alice@alpha.example', 1797738669, NULL);
INSERT INTO @SCHEMA@.access_rules VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/2025', 'group:optics@alpha.example', 0, 'read', 'bucket/@PREFIX@/homes/alice@alpha.example', 'alice@alpha.example', 'alice@alpha.example', 1797738669, NULL);
INSERT INTO @SCHEMA@.access_version VALUES (1, 8);
INSERT INTO @SCHEMA@.answered_requests VALUES ('_ddbd53a3b04c49c399a0111bb7a9bd942ac82b82c997fd43', 1797739148);
INSERT INTO @SCHEMA@.answered_requests VALUES ('_ed476206ce5ffd92ffa76e109b888cf60fa5595eb5832934', 1797739149);
INSERT INTO @SCHEMA@.app_passwords VALUES ('dc0d3068850e286d', 'e23a73065c65effe2d37144812aba5026032240e579b5f086cf07a123822dc48', 'alice@alpha.example', 'alice@alpha.example', 'laptop', 0, '/', 1797738668, 1805514668, NULL);
INSERT INTO @SCHEMA@.browser_sessions VALUES ('aab8f1a9084e5bb1e0fd84cdd7cce8c0382cb19bd0c394aeb84f7210ade878b8', 'alice@alpha.example', 'alice@alpha.example', '127.0.0.1', 1797738668, 1797745868);
INSERT INTO @SCHEMA@.browser_sessions VALUES ('14a9562efa3a442b97ce5c485bebb0e9090275819f10e1c3fbe117992e3fd616', 'd8@beta.example', 'dana.d@beta.example', '127.0.0.1', 1797738669, 1797745869);
INSERT INTO @SCHEMA@.journal VALUES ('a7173c3c3e546051dafa64a93bc759f8fc8594db690b2806', '5fc9a883aafbf9831df7d0bccb837a069f130862a1fa57d4', 1797738680, 'bucket/@PREFIX@/lab/deleting', '{"Finish":{"action":"Delete","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/deleting","user":"alice@alpha.example","owner":"","path":"deleting","key":"@PREFIX@/lab/deleting"},"shape":"Folder","size":0},"target":null,"placed":false}}');
INSERT INTO @SCHEMA@.journal VALUES ('a79bea9c464533db8beb3ae3a2314c29111514246830a63d', '0cbe6b2463228e50cdf34240bb044a81f206540548863700', 1797738680, 'bucket/@PREFIX@/lab/copying
bucket/@PREFIX@/lab/copied', '{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/copying","user":"alice@alpha.example","owner":"","path":"copying","key":"@PREFIX@/lab/copying"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/copied","user":"alice@alpha.example","owner":"","path":"copied","key":"@PREFIX@/lab/copied"},"shape":"Nothing","size":0},"placed":false}}');
INSERT INTO @SCHEMA@.journal VALUES ('268345160599cd1bd0d96c27210f5c476193565a3a075f2b', 'e1a17414be7b77352dbd793f02906b2036ebcac19571216d', 1797738680, 'bucket/@PREFIX@/lab/removing
bucket/@PREFIX@/lab/removed', '{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/removing","user":"alice@alpha.example","owner":"","path":"removing","key":"@PREFIX@/lab/removing"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/removed","user":"alice@alpha.example","owner":"","path":"removed","key":"@PREFIX@/lab/removed"},"shape":"Nothing","size":0},"placed":true}}');
INSERT INTO @SCHEMA@.journal VALUES ('c353984823e1a60c137f4ec1c8def9fd23eef68bb8593736', '7dc81ef9caa5c8e008443269abda2818d3d15aa036d5efa9', 1797738682, '', '{"AbandonUpload":{"site":{"id":"bucket/@PREFIX@/lab/upload","user":"alice@alpha.example","owner":"","path":"upload","key":"@PREFIX@/lab/upload"},"token":"2~Vw9aRbSZIXwtxAddTfywEK-AnYsPy6G"}}');
INSERT INTO @SCHEMA@.litter VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/.DS_Store', 'alice@alpha.example', '5074107421bff20512531ec5770405d5d6723950b8b837e2', 1797738668, 1030, '\x6c6974746572');
INSERT INTO @SCHEMA@.locks VALUES ('opaquelocktoken:717ba9b4-c350-41c9-aa66-dbe195da388f', 'bucket/@PREFIX@/lab/locked', 'alice@alpha.example', '', 0, 1, 604800, 1798343468952);
INSERT INTO @SCHEMA@.login_attempts VALUES ('f5be576e8f82c32209e1032f2657e85bd4675f78acdd2718fc577745a2331839', 0, 1797739568);
INSERT INTO @SCHEMA@.login_attempts VALUES ('12ca17b49af2289436f303e0166030a21e525d266e209267433801a8fd4071a0', 0, 1797739568);
INSERT INTO @SCHEMA@.profiles VALUES ('alice@alpha.example', '@ALPHA@', '{"eduPersonEntitlement":["urn:example:storage:read","urn:example:storage:write"],"eduPersonPrincipalName":["alice@alpha.example"],"eduPersonScopedAffiliation":["member@alpha.example","staff@alpha.example"],"isMemberOf":["physics","admins"],"mail":["alice.adams@alpha.example"]}', 1797738668);
INSERT INTO @SCHEMA@.profiles VALUES ('d8@beta.example', 'https://localhost:18402/saml2/idp/metadata.php', '{"eduPersonPrincipalName":["dana.d@beta.example"],"subject-id":["d8@beta.example"]}', 1797738669);
INSERT INTO @SCHEMA@.project_groups VALUES ('optics', '', 'operator', NULL);
INSERT INTO @SCHEMA@.project_members VALUES ('optics', 'bob@beta.example', 0);
INSERT INTO @SCHEMA@.properties VALUES ('bucket/@PREFIX@/homes/alice@alpha.example/shared/größe', 'bucket/@PREFIX@/homes/alice@alpha.example/shared', '[[["urn:t","c"],{"text":"grün"}]]', 'alice@alpha.example', 0, 1000000000, 5, '827ccb0eea8a706c4c34a16891f84e7b', 0);
INSERT INTO @SCHEMA@.properties VALUES ('bucket/@PREFIX@/lab/copying/b', 'bucket/@PREFIX@/lab/copying', '[[["urn:t","c"],{"text":"grün"}]]', 'alice@alpha.example', 0, NULL, 0, '', 0);
INSERT INTO @SCHEMA@.quota_usage VALUES ('bucket/@PREFIX@/homes/d8@beta.example', 6, 1, 6, 1, 1797742269);
INSERT INTO @SCHEMA@.quota_usage VALUES ('bucket/@PREFIX@/homes/alice@alpha.example', 5, 3, 5, 1, 1797742268);
INSERT INTO @SCHEMA@.schema_versions VALUES (1);
INSERT INTO @SCHEMA@.schema_versions VALUES (2);
INSERT INTO @SCHEMA@.schema_versions VALUES (3);
INSERT INTO @SCHEMA@.schema_versions VALUES (4);
INSERT INTO @SCHEMA@.schema_versions VALUES (5);
INSERT INTO @SCHEMA@.schema_versions VALUES (6);
INSERT INTO @SCHEMA@.schema_versions VALUES (7);
INSERT INTO @SCHEMA@.trust_advertisements VALUES ('ed25519:vbRq2s19Dq4N_Pqtpk8mxNOO15BZb-peWbxGX6ATgTw', 1797738668, '\x7b226b6579223a22656432353531393a76625271327331394471344e5f507174706b386d784e4f4f3135425a622d70655762784758364154675477222c227061796c6f6164223a227b5c22657870697265735c223a313739373939373836382c5c22696470735c223a5b7b5c22646f6d61696e735c223a5b5c22616c7068612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430312f73616d6c322f6964702f6d657461646174612e7068705c222c5c2274727573745c223a312e307d2c7b5c22646f6d61696e735c223a5b5c22626574612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430322f73616d6c322f6964702f6d657461646174612e7068705c222c5c2274727573745c223a312e307d2c7b5c22646f6d61696e735c223a5b5c2267616d6d612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430332f73616d6c2f6d657461646174615c222c5c2274727573745c223a312e307d2c7b5c22646f6d61696e735c223a5b5c2264656c74612e6578616d706c655c225d2c5c22656e746974795f69645c223a5c2268747470733a2f2f6c6f63616c686f73743a31383430342f73616d6c2f6d657461646174615c222c5c2274727573745c223a312e307d5d2c5c226973737565645c223a313739373733383636382c5c2270656572735c223a5b5d2c5c2273657175656e63655c223a313739373733383636387d222c227369676e6174757265223a2263306f2f746b41435662547337694e356a537a556e706f6f454c775a513870485045314c6145314a6d596d65325336766f487954623554467752344248424f5269486b2f74666737623752557641496e77444b4a43673d3d222c2276657273696f6e223a317d');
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
