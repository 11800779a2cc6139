-- In seconds since 1970. Null while it is the same as the modification time, or is not known.
ALTER TABLE properties ADD COLUMN created BIGINT;
