BEGIN TRANSACTION;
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
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/shared','group:optics',0,'read','bucket/@PREFIX@/homes/alice@alpha.example','alice@alpha.example','operator',1797738669,NULL);
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/lab/hr','bob@alpha.example',1,'read','bucket/@PREFIX@/lab','','operator',1797738669,NULL);
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/2025/data','bob@beta.example',0,'write','bucket/@PREFIX@/homes/alice@alpha.example','alice@alpha.example','alice@alpha.example',1797738669,NULL);
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/2026/data','bob@beta.example',0,'write','bucket/@PREFIX@/homes/alice@alpha.example','alice@alpha.example','alice@alpha.example',1797738669,NULL);
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/shared','dana.d@beta.example',0,'read','bucket/@PREFIX@/homes/alice@alpha.example','alice@alpha.example','alice@alpha.example',1797738669,NULL);
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/2025','group:optics@alpha.example',0,'read','bucket/@PREFIX@/homes/alice@alpha.example','alice@alpha.example','alice@alpha.example',1797738669,NULL);
CREATE TABLE access_version (
    id BIGINT PRIMARY KEY,
    version BIGINT NOT NULL
);
INSERT INTO "access_version" VALUES(1,8);
CREATE TABLE answered_requests (
    id TEXT PRIMARY KEY,
    expires BIGINT NOT NULL
);
INSERT INTO "answered_requests" VALUES('_9ed4c915be9101efbbbc81b86946cb65565ca1ed48e4a849',1797739148);
INSERT INTO "answered_requests" VALUES('_3f97612c3a8272bb8ac7442b7d07fdca3631b275c6d82b3a',1797739149);
CREATE TABLE app_passwords (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL,
    address TEXT NOT NULL,
    name TEXT NOT NULL,
    read_only BIGINT NOT NULL,
    folder TEXT NOT NULL,
    created BIGINT NOT NULL,
    ends BIGINT NOT NULL,
    last_used BIGINT
);
INSERT INTO "app_passwords" VALUES('b1e257f2c6903b59','de2d2d55e0cf6af6403a73b7bb619c4297596e3ac1d2f9b029b52689bbe9ccb1','alice@alpha.example','alice@alpha.example','laptop',0,'/',1797738668,1805514668,NULL);
CREATE TABLE browser_sessions (
    hash TEXT PRIMARY KEY,
    user_id TEXT NOT NULL,
    address TEXT NOT NULL,
    client TEXT NOT NULL,
    started BIGINT NOT NULL,
    ends BIGINT NOT NULL
);
INSERT INTO "browser_sessions" VALUES('cd5764a4dd8a93d621b8d7ec6da0b32714b6010b4009d8c134ccef79f3393ceb','alice@alpha.example','alice@alpha.example','127.0.0.1',1797738668,1797745868);
INSERT INTO "browser_sessions" VALUES('26c9946eeb651efe386f2dec051df2f8b9f67b583c00048025dc7e4e1bd9c09d','d8@beta.example','dana.d@beta.example','127.0.0.1',1797738669,1797745869);
CREATE TABLE ended_sessions (
    user_id TEXT PRIMARY KEY,
    ended_ms BIGINT NOT NULL
);
CREATE TABLE journal (
    id TEXT PRIMARY KEY,
    -- Whoever does the work; another may take it over after `expires`.
    holder TEXT NOT NULL,
    expires BIGINT NOT NULL,
    -- Ids of the trees that no one else may change meanwhile, one per line.
    claims TEXT NOT NULL,
    -- JSON. Null while only the claims are held.
    task TEXT
);
INSERT INTO "journal" VALUES('d9ae50875933bd55429d3327feda2b09efb9fcc9a68af48b','e4d8225d27a00e4641299aa0e1c3654032e5f8439ea47a39',1797738680,'bucket/@PREFIX@/lab/deleting','{"Finish":{"action":"Delete","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/deleting","user":"alice@alpha.example","owner":"","path":"deleting","key":"@PREFIX@/lab/deleting"},"shape":"Folder","size":0},"target":null,"placed":false}}');
INSERT INTO "journal" VALUES('1c4ed759710d921e042001f2764d5cf50b5bb1096144231d','5cdb4494797e68e0f47565a5224c862070751ae58d1f4419',1797738680,'bucket/@PREFIX@/lab/removing
bucket/@PREFIX@/lab/removed','{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/removing","user":"alice@alpha.example","owner":"","path":"removing","key":"@PREFIX@/lab/removing"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/removed","user":"alice@alpha.example","owner":"","path":"removed","key":"@PREFIX@/lab/removed"},"shape":"Nothing","size":0},"placed":true}}');
INSERT INTO "journal" VALUES('2890f067ca7d88aad8ad8b027461d54ddeb1bde571810286','f2e29bb20d97e945312db0317e0546542497d93d014b08ee',1797738680,'bucket/@PREFIX@/lab/copying
bucket/@PREFIX@/lab/copied','{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/copying","user":"alice@alpha.example","owner":"","path":"copying","key":"@PREFIX@/lab/copying"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/copied","user":"alice@alpha.example","owner":"","path":"copied","key":"@PREFIX@/lab/copied"},"shape":"Nothing","size":0},"placed":false}}');
INSERT INTO "journal" VALUES('22fe221bac7a6e0fbd31124041c41ff3da14000f79194625','68dc3199b9e94c773f24898ebd358199aa652b0714ef49b3',1797738682,'','{"AbandonUpload":{"site":{"id":"bucket/@PREFIX@/lab/upload","user":"alice@alpha.example","owner":"","path":"upload","key":"@PREFIX@/lab/upload"},"token":"2~ZJLpsdwtVj-nBsQqu_U7lFJlHVwdrI_"}}');
CREATE TABLE litter (
    object TEXT NOT NULL,
    user_id TEXT NOT NULL,
    etag TEXT NOT NULL,
    written BIGINT NOT NULL,
    size BIGINT NOT NULL,
    content BYTEA NOT NULL,
    PRIMARY KEY (object, user_id)
);
INSERT INTO "litter" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/.DS_Store','alice@alpha.example','ce56b9cf245ce53ff64994b598895e2eba939326d3efb83f',1797738668,1030,X'6C6974746572');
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
INSERT INTO "locks" VALUES('opaquelocktoken:a34366be-b276-4721-b06e-8c4dcf729647','bucket/@PREFIX@/lab/locked','alice@alpha.example','',0,1,604800,1798343468758);
CREATE TABLE login_attempts (
    subject TEXT PRIMARY KEY,
    attempts BIGINT NOT NULL,
    window_ends BIGINT NOT NULL
);
INSERT INTO "login_attempts" VALUES('f5be576e8f82c32209e1032f2657e85bd4675f78acdd2718fc577745a2331839',0,1797739568);
INSERT INTO "login_attempts" VALUES('12ca17b49af2289436f303e0166030a21e525d266e209267433801a8fd4071a0',0,1797739568);
CREATE TABLE mounted_folders (
    folder TEXT PRIMARY KEY
);
CREATE TABLE profiles (
    user_id TEXT PRIMARY KEY,
    idp TEXT NOT NULL,
    attributes TEXT NOT NULL,
    signed_in BIGINT NOT NULL
);
INSERT INTO "profiles" VALUES('alice@alpha.example','@ALPHA@','{"eduPersonEntitlement":["urn:example:storage:read","urn:example:storage:write"],"eduPersonPrincipalName":["alice@alpha.example"],"eduPersonScopedAffiliation":["member@alpha.example","staff@alpha.example"],"isMemberOf":["physics","admins"],"mail":["alice.adams@alpha.example"]}',1797738668);
INSERT INTO "profiles" VALUES('d8@beta.example','https://localhost:18402/saml2/idp/metadata.php','{"eduPersonPrincipalName":["dana.d@beta.example"],"subject-id":["d8@beta.example"]}',1797738669);
CREATE TABLE project_groups (
    name TEXT PRIMARY KEY,
    description TEXT NOT NULL,
    created_by TEXT NOT NULL,
    ends BIGINT
);
INSERT INTO "project_groups" VALUES('optics','','operator',NULL);
CREATE TABLE project_members (
    group_name TEXT NOT NULL,
    user_id TEXT NOT NULL,
    manager BIGINT NOT NULL,
    PRIMARY KEY (group_name, user_id)
);
INSERT INTO "project_members" VALUES('optics','bob@beta.example',0);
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
INSERT INTO "properties" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/shared/größe','bucket/@PREFIX@/homes/alice@alpha.example/shared','[[["urn:t","c"],{"text":"grün"}]]','alice@alpha.example',0,1000000000,5,'827ccb0eea8a706c4c34a16891f84e7b',0);
INSERT INTO "properties" VALUES('bucket/@PREFIX@/lab/copying/b','bucket/@PREFIX@/lab/copying','[[["urn:t","c"],{"text":"grün"}]]','alice@alpha.example',0,NULL,0,'',0);
CREATE TABLE quota_holds (
    id TEXT PRIMARY KEY,
    scope TEXT NOT NULL,
    bytes BIGINT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE TABLE quota_usage (
    scope TEXT PRIMARY KEY,
    used BIGINT NOT NULL,
    changes BIGINT NOT NULL,
    grown BIGINT NOT NULL,
    recounts BIGINT NOT NULL,
    recount_due BIGINT NOT NULL
);
INSERT INTO "quota_usage" VALUES('bucket/@PREFIX@/homes/alice@alpha.example',5,3,5,1,1797742268);
INSERT INTO "quota_usage" VALUES('bucket/@PREFIX@/homes/d8@beta.example',6,1,6,1,1797742269);
CREATE TABLE schema_versions (version BIGINT PRIMARY KEY);
INSERT INTO "schema_versions" VALUES(1);
INSERT INTO "schema_versions" VALUES(2);
INSERT INTO "schema_versions" VALUES(3);
INSERT INTO "schema_versions" VALUES(4);
INSERT INTO "schema_versions" VALUES(5);
INSERT INTO "schema_versions" VALUES(6);
INSERT INTO "schema_versions" VALUES(7);
CREATE TABLE tickets (
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    holder TEXT NOT NULL,
    body TEXT NOT NULL,
    ends BIGINT NOT NULL,
    PRIMARY KEY (kind, id)
);
CREATE TABLE trust_advertisements (
    node TEXT PRIMARY KEY,
    sequence BIGINT NOT NULL,
    envelope BYTEA NOT NULL
);
INSERT INTO "trust_advertisements" VALUES('ed25519:wYmlpl_ThTCwViTalAMGkqqMd6t6sUL3G3hHoGQVr7M',1797738668,X'7B226B6579223A22656432353531393A77596D6C706C5F5468544377566954616C414D476B71714D6436743673554C33473368486F47515672374D222C227061796C6F6164223A227B5C22657870697265735C223A313739373939373836382C5C22696470735C223A5B7B5C22646F6D61696E735C223A5B5C22616C7068612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430312F73616D6C322F6964702F6D657461646174612E7068705C222C5C2274727573745C223A312E307D2C7B5C22646F6D61696E735C223A5B5C22626574612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430322F73616D6C322F6964702F6D657461646174612E7068705C222C5C2274727573745C223A312E307D2C7B5C22646F6D61696E735C223A5B5C2267616D6D612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430332F73616D6C2F6D657461646174615C222C5C2274727573745C223A312E307D2C7B5C22646F6D61696E735C223A5B5C2264656C74612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430342F73616D6C2F6D657461646174615C222C5C2274727573745C223A312E307D5D2C5C226973737565645C223A313739373733383636382C5C2270656572735C223A5B5D2C5C2273657175656E63655C223A313739373733383636387D222C227369676E6174757265223A226C556A2B6D5A62656347507454614D3768304C3974555767415044342B70754F36726B5442636F7A3352426F2B312B4664714566626866452F34466D5A314D65515A59776B47786D367952522B6231564146707542513D3D222C2276657273696F6E223A317D');
CREATE TABLE trust_faults (
    voucher TEXT NOT NULL,
    idp TEXT NOT NULL,
    weight DOUBLE PRECISION NOT NULL,
    noted BIGINT NOT NULL,
    PRIMARY KEY (voucher, idp)
);
CREATE TABLE trust_metadata (
    voucher TEXT NOT NULL,
    idp TEXT NOT NULL,
    signer TEXT,
    entity TEXT NOT NULL,
    fetched BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (voucher, idp)
);
CREATE TABLE trust_proofs (
    idp TEXT NOT NULL,
    domain TEXT NOT NULL,
    holds BIGINT NOT NULL,
    PRIMARY KEY (idp, domain)
);
CREATE TABLE trust_revision (
    id BIGINT PRIMARY KEY,
    revision BIGINT NOT NULL
);
CREATE INDEX locks_by_object ON locks (object);
CREATE INDEX locks_by_user ON locks (user_id);
CREATE INDEX locks_by_expiry ON locks (expires);
CREATE INDEX properties_by_folder ON properties (folder);
CREATE INDEX properties_by_author ON properties (author) WHERE charged > 0;
CREATE INDEX litter_by_user ON litter (user_id, size);
CREATE INDEX litter_by_age ON litter (written);
CREATE INDEX answered_requests_by_expiry ON answered_requests (expires);
CREATE INDEX access_rules_by_scope ON access_rules (scope);
CREATE INDEX quota_holds_by_scope ON quota_holds (scope);
CREATE INDEX app_passwords_by_user ON app_passwords (user_id);
CREATE INDEX browser_sessions_by_user ON browser_sessions (user_id);
CREATE INDEX tickets_by_holder ON tickets (holder);
CREATE INDEX tickets_by_end ON tickets (ends);
COMMIT;
