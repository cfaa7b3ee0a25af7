-- Researchers and their projects.

-- A project's weight in the sharing of volunteers, and whether only trusted ones get its units.
ALTER TABLE projects ADD COLUMN share REAL NOT NULL DEFAULT 1;
ALTER TABLE projects ADD COLUMN trusted_only INTEGER NOT NULL DEFAULT 0;

-- Backups and restoring.

-- How results were checked.
CREATE INDEX leases_by_host ON leases (host)
