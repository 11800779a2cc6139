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
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/shared','group:optics',0,'read','bucket/@PREFIX@/homes/alice@alpha.example','alice@alpha.example','operator',1797728887,NULL);
INSERT INTO "access_rules" VALUES('bucket/@PREFIX@/lab/hr','bob@alpha.example',1,'read','bucket/@PREFIX@/lab','','operator',1797728887,NULL);
CREATE TABLE access_version (
    id BIGINT PRIMARY KEY,
    version BIGINT NOT NULL
);
INSERT INTO "access_version" VALUES(1,4);
CREATE TABLE answered_requests (
    id TEXT PRIMARY KEY,
    expires BIGINT NOT NULL
);
INSERT INTO "answered_requests" VALUES('_c5828b3c025c68abc9701cff26ea4a3e6d12c31e434a18a1',1797729366);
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
INSERT INTO "app_passwords" VALUES('26a6b5347d549537','4d90cc80c5965768d261e1574c32ef9c31dccd2a333fd3d9b170d40ee6f1958a','alice@alpha.example','alice@alpha.example','laptop',0,'/',1797728886,1805504886,NULL);
CREATE TABLE browser_sessions (
    hash TEXT PRIMARY KEY,
    user_id TEXT NOT NULL,
    address TEXT NOT NULL,
    client TEXT NOT NULL,
    started BIGINT NOT NULL,
    ends BIGINT NOT NULL
);
INSERT INTO "browser_sessions" VALUES('b7dd73c43815739cfdeff1f195a40052907891cfc48096ef9a47973624a9ea3a','alice@alpha.example','alice@alpha.example','127.0.0.1',1797728886,1797736086);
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
INSERT INTO "journal" VALUES('d773beb9601593da57faf946b73820f7c7ab8c6c1f01599d','afacd8fda6eb3583315cdfd8e5cf46d0b581eba7a9a30b2b',1797728898,'bucket/@PREFIX@/lab/deleting','{"Finish":{"action":"Delete","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/deleting","user":"alice@alpha.example","owner":"","path":"deleting","key":"@PREFIX@/lab/deleting"},"shape":"Folder","size":0},"target":null,"placed":false}}');
INSERT INTO "journal" VALUES('634750ee98593805ffb2e7dd9e89699254b176d9ed1cca26','2e45d0d8985ae78d244be5ff49f2f12026b83e96de174846',1797728898,'bucket/@PREFIX@/lab/copying
bucket/@PREFIX@/lab/copied','{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/copying","user":"alice@alpha.example","owner":"","path":"copying","key":"@PREFIX@/lab/copying"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/copied","user":"alice@alpha.example","owner":"","path":"copied","key":"@PREFIX@/lab/copied"},"shape":"Nothing","size":0},"placed":false}}');
INSERT INTO "journal" VALUES('59ac5c21fb60ebdc4e728af772ec07a9aa997a71b09e0a1d','49afe12fdf33344518b2deb17cfc9f069acba25b7cbac0ab',1797728898,'','{"AbandonUpload":{"site":{"id":"bucket/@PREFIX@/lab/upload","user":"alice@alpha.example","owner":"","path":"upload","key":"@PREFIX@/lab/upload"},"token":"2~AUOBbuSCj5T26EwEWV-OE5EioklXH27"}}');
INSERT INTO "journal" VALUES('284e4c740b5e5eece4bcf5a29155d7d9bb447ad403966659','7d31b3601d81f4fe1b9cc8bca9cea3ead261bc363d089d6a',1797728898,'bucket/@PREFIX@/lab/removing
bucket/@PREFIX@/lab/removed','{"Finish":{"action":"Move","deep":true,"source":{"site":{"id":"bucket/@PREFIX@/lab/removing","user":"alice@alpha.example","owner":"","path":"removing","key":"@PREFIX@/lab/removing"},"shape":"Folder","size":0},"target":{"site":{"id":"bucket/@PREFIX@/lab/removed","user":"alice@alpha.example","owner":"","path":"removed","key":"@PREFIX@/lab/removed"},"shape":"Nothing","size":0},"placed":true}}');
CREATE TABLE litter (
    object TEXT NOT NULL,
    user_id TEXT NOT NULL,
    etag TEXT NOT NULL,
    written BIGINT NOT NULL,
    size BIGINT NOT NULL,
    content BYTEA NOT NULL,
    PRIMARY KEY (object, user_id)
);
INSERT INTO "litter" VALUES('bucket/@PREFIX@/homes/alice@alpha.example/.DS_Store','alice@alpha.example','d846d30982b26b71bcbaf2100e26173c74988c1d16c35870',1797728886,1030,X'6C6974746572');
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
INSERT INTO "locks" VALUES('opaquelocktoken:5ffb0caa-fc92-4959-8d86-3e5ade59cb1c','bucket/@PREFIX@/lab/locked','alice@alpha.example','',0,1,604800,1798333687050);
CREATE TABLE login_attempts (
    subject TEXT PRIMARY KEY,
    attempts BIGINT NOT NULL,
    window_ends BIGINT NOT NULL
);
INSERT INTO "login_attempts" VALUES('f5be576e8f82c32209e1032f2657e85bd4675f78acdd2718fc577745a2331839',0,1797729786);
INSERT INTO "login_attempts" VALUES('12ca17b49af2289436f303e0166030a21e525d266e209267433801a8fd4071a0',0,1797729786);
CREATE TABLE mounted_folders (
    folder TEXT PRIMARY KEY
);
CREATE TABLE profiles (
    user_id TEXT PRIMARY KEY,
    idp TEXT NOT NULL,
    attributes TEXT NOT NULL,
    signed_in BIGINT NOT NULL
);
INSERT INTO "profiles" VALUES('alice@alpha.example','@ALPHA@','{"eduPersonEntitlement":["urn:example:storage:read","urn:example:storage:write"],"eduPersonPrincipalName":["alice@alpha.example"],"eduPersonScopedAffiliation":["member@alpha.example","staff@alpha.example"],"isMemberOf":["physics","admins"],"mail":["alice.adams@alpha.example"]}',1797728886);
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
INSERT INTO "quota_usage" VALUES('bucket/@PREFIX@/homes/alice@alpha.example',5,1,5,1,1797732486);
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
INSERT INTO "trust_advertisements" VALUES('ed25519:D68tIsQ-qgIt6t0PyCozEJT9VIPbJ-tsz9jFGB1PtSo',1797728886,X'7B226B6579223A22656432353531393A443638744973512D716749743674305079436F7A454A5439564950624A2D74737A396A464742315074536F222C227061796C6F6164223A227B5C22657870697265735C223A313739373938383038362C5C22696470735C223A5B7B5C22646F6D61696E735C223A5B5C22616C7068612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430312F73616D6C322F6964702F6D657461646174612E7068705C222C5C2274727573745C223A312E307D2C7B5C22646F6D61696E735C223A5B5C22626574612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430322F73616D6C322F6964702F6D657461646174612E7068705C222C5C2274727573745C223A312E307D2C7B5C22646F6D61696E735C223A5B5C2267616D6D612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430332F73616D6C2F6D657461646174615C222C5C2274727573745C223A312E307D2C7B5C22646F6D61696E735C223A5B5C2264656C74612E6578616D706C655C225D2C5C22656E746974795F69645C223A5C2268747470733A2F2F6C6F63616C686F73743A31383430342F73616D6C2F6D657461646174615C222C5C2274727573745C223A312E307D5D2C5C226973737565645C223A313739373732383838362C5C2270656572735C223A5B5D2C5C2273657175656E63655C223A313739373732383838367D222C227369676E6174757265223A2261376A4F7554316B794C6E734B313549524E46486F6832374B58726753424B6E756E744155794C6B71595843557873504F6D314E532B737475392B48355075634836786A436279754646464F654C4A7A625A313744773D3D222C2276657273696F6E223A317D');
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
