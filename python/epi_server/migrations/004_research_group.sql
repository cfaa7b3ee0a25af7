-- Researchers and their projects.

-- A project's weight in the sharing of volunteers, and whether only trusted ones get its units.
ALTER TABLE projects ADD COLUMN share REAL NOT NULL DEFAULT 1;
ALTER TABLE projects ADD COLUMN trusted_only INTEGER NOT NULL DEFAULT 0;

CREATE TABLE researchers (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    token_sha256 TEXT NOT NULL UNIQUE,
    created REAL NOT NULL,
    revoked INTEGER NOT NULL DEFAULT 0
);
-- NULL for the admin's projects.
ALTER TABLE projects ADD COLUMN owner INTEGER REFERENCES researchers;
-- A deleted project and its studies keep blank rows, so that their ids never mean anything else.
ALTER TABLE projects ADD COLUMN deleted INTEGER NOT NULL DEFAULT 0;
-- 1 while the study's units and files are being removed, and 2 once they are gone.
ALTER TABLE studies ADD COLUMN archived INTEGER NOT NULL DEFAULT 0;

-- The files that were sent for a study that has yet to be submitted. The admin is researcher 0.
CREATE TABLE uploads (
    researcher INTEGER NOT NULL,
    sha256 TEXT NOT NULL,
    time REAL NOT NULL,
    PRIMARY KEY (researcher, sha256)
);

-- The studies whose submitters have yet to say that they got the answer.
CREATE TABLE unacknowledged (study INTEGER PRIMARY KEY REFERENCES studies, fingerprint TEXT NOT NULL);

-- Who submitted, steered, cancelled and archived each study.
CREATE TABLE actions (
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    time REAL NOT NULL,
    who TEXT NOT NULL,
    action TEXT NOT NULL,
    detail TEXT NOT NULL
);
CREATE INDEX actions_by_study ON actions (study);

-- Backups and restoring.

-- The unknown invitations that were presented after a restore, and who first presented each.
CREATE TABLE lost_invitations (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    sha256 TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    address TEXT NOT NULL,
    time REAL NOT NULL
);

-- How results were checked.

-- Who agreed with the unit's result (see `epi_server.checks`), how many of its runs the server
-- recomputed, how many of those it drew at random, and whether it was too busy to sample the unit.
ALTER TABLE units ADD COLUMN second INTEGER NOT NULL DEFAULT 0;
ALTER TABLE units ADD COLUMN recomputed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE units ADD COLUMN drawn INTEGER NOT NULL DEFAULT 0;
ALTER TABLE units ADD COLUMN skipped INTEGER NOT NULL DEFAULT 0;
UPDATE units SET recomputed = runs WHERE verified;
UPDATE units SET second = origins FROM (
    SELECT unit, min(2, count(DISTINCT coalesce(invitation, '') || ' ' || address)) AS origins
    FROM leases JOIN hosts ON host = hosts.id WHERE state = 'returned' GROUP BY unit HAVING count(*) > 1
) WHERE unit = units.id AND state = 'accepted';

-- The sums over a study's accepted units, which are too many to add up for each question.
CREATE TABLE checks (
    study INTEGER NOT NULL REFERENCES studies ON DELETE CASCADE,
    second INTEGER NOT NULL,
    skipped INTEGER NOT NULL,
    runs INTEGER NOT NULL,
    recomputed INTEGER NOT NULL,
    drawn INTEGER NOT NULL,
    PRIMARY KEY (study, second, skipped)
) WITHOUT ROWID;
INSERT INTO checks SELECT study, second, skipped, sum(runs), sum(recomputed), 0
FROM units WHERE state = 'accepted' GROUP BY 1, 2, 3;
CREATE TRIGGER unit_counts AFTER UPDATE OF state, second, recomputed, drawn, skipped ON units
WHEN new.state = 'accepted' BEGIN
    INSERT INTO checks VALUES (new.study, new.second, new.skipped, new.runs, new.recomputed, new.drawn)
    ON CONFLICT DO UPDATE SET runs = runs + new.runs, recomputed = recomputed + new.recomputed, drawn = drawn + new.drawn;
END;
CREATE TRIGGER unit_counted AFTER UPDATE OF state, second, recomputed, drawn, skipped ON units
WHEN old.state = 'accepted' BEGIN
    UPDATE checks SET runs = runs - old.runs, recomputed = recomputed - old.recomputed, drawn = drawn - old.drawn
    WHERE study = old.study AND second = old.second AND skipped = old.skipped;
END;
CREATE TRIGGER unit_discarded AFTER DELETE ON units
WHEN old.state = 'accepted' AND NOT (SELECT archived FROM studies WHERE id = old.study) BEGIN
    UPDATE checks SET runs = runs - old.runs, recomputed = recomputed - old.recomputed, drawn = drawn - old.drawn
    WHERE study = old.study AND second = old.second AND skipped = old.skipped;
END;

-- Each time that a researcher recomputed some of a study on their own machine.
CREATE TABLE rechecks (
    study INTEGER NOT NULL REFERENCES studies ON DELETE CASCADE,
    -- Random, so that a message that is repeated counts once.
    nonce TEXT NOT NULL,
    time REAL NOT NULL,
    -- The study's, when the recheck began.
    revision INTEGER NOT NULL,
    total INTEGER NOT NULL,
    -- Each run's chance of being drawn, the runs that were, and those of them that differed.
    share REAL NOT NULL,
    runs INTEGER NOT NULL,
    differed INTEGER NOT NULL,
    PRIMARY KEY (study, nonce)
);

CREATE INDEX caught_hosts ON hosts (id) WHERE caught;
CREATE INDEX leases_by_host ON leases (host)
