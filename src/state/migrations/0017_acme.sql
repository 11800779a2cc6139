-- The account at a certificate authority, and the certificate with its key, for all nodes.
-- `sealed` is encrypted with a key from `keys/`, so the database alone lets nobody pose as the server.
CREATE TABLE acme_secrets (
    name TEXT PRIMARY KEY,
    sealed TEXT NOT NULL
);
