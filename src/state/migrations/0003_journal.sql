-- Work on a store that must be finished or undone if its node dies.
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

-- Local folders that were mounted before, and so are not created when they are missing.
CREATE TABLE mounted_folders (
    folder TEXT PRIMARY KEY
);
