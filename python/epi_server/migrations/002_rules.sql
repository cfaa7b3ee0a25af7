-- The version of the rules by which a study's runs are made. See `epi.corrections`.
ALTER TABLE studies ADD COLUMN rules INTEGER NOT NULL DEFAULT 1;
-- Empty, unless a later correction touches the study. It then names the corrections, and the study
-- can only be fetched.
ALTER TABLE studies ADD COLUMN outdated TEXT NOT NULL DEFAULT ''
