-- Whether the login that it came from had a second factor.
ALTER TABLE browser_sessions ADD COLUMN mfa BIGINT NOT NULL DEFAULT 0;
ALTER TABLE app_passwords ADD COLUMN mfa BIGINT NOT NULL DEFAULT 0;
