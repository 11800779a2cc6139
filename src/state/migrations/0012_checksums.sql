-- They hold only while the object has `version`. `checksums` is a list such as `MD5:HEX ADLER32:HEX`.
CREATE TABLE checksums (
    object TEXT PRIMARY KEY,
    version TEXT NOT NULL,
    checksums TEXT NOT NULL
);

-- The files that a journal's row has copied so far, each with what it takes over from its original.
CREATE TABLE arrivals (
    operation TEXT NOT NULL,
    object TEXT NOT NULL,
    folder TEXT NOT NULL,
    etag TEXT NOT NULL,
    size BIGINT NOT NULL,
    modified BIGINT,
    version TEXT NOT NULL,
    checksums TEXT NOT NULL,
    PRIMARY KEY (operation, object)
);
