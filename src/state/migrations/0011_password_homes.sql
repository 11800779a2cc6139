-- The IdP that last accepted a password of each domain.
CREATE TABLE password_homes (
    domain TEXT PRIMARY KEY,
    idp TEXT NOT NULL,
    expires BIGINT NOT NULL
);
