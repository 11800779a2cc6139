-- The newest advertisement of each trust node, this node's own among them.
CREATE TABLE trust_advertisements (
    node TEXT PRIMARY KEY,
    sequence BIGINT NOT NULL,
    envelope BYTEA NOT NULL
);

-- The last good metadata from other nodes, and from MDQ servers, whose rows name a signer.
CREATE TABLE trust_metadata (
    voucher TEXT NOT NULL,
    idp TEXT NOT NULL,
    signer TEXT,
    entity TEXT NOT NULL,
    fetched BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (voucher, idp)
);

CREATE TABLE trust_faults (
    voucher TEXT NOT NULL,
    idp TEXT NOT NULL,
    weight DOUBLE PRECISION NOT NULL,
    noted BIGINT NOT NULL,
    PRIMARY KEY (voucher, idp)
);

-- Domains whose DNSSEC-secure records have named an IdP, and whether they still do.
CREATE TABLE trust_proofs (
    idp TEXT NOT NULL,
    domain TEXT NOT NULL,
    holds BIGINT NOT NULL,
    PRIMARY KEY (idp, domain)
);

-- One row, which counts the changes that other nodes must read.
CREATE TABLE trust_revision (
    id BIGINT PRIMARY KEY,
    revision BIGINT NOT NULL
);
