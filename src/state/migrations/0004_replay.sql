-- SAML requests that have been answered, kept until the answer would be refused as expired.
CREATE TABLE answered_requests (
    id TEXT PRIMARY KEY,
    expires BIGINT NOT NULL
);
CREATE INDEX answered_requests_by_expiry ON answered_requests (expires);
