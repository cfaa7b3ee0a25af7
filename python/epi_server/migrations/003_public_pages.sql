ALTER TABLE hosts ADD COLUMN team TEXT NOT NULL DEFAULT '';
ALTER TABLE projects ADD COLUMN description TEXT NOT NULL DEFAULT '';

CREATE TABLE notices (id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, text TEXT NOT NULL);

-- The credit earned in each recent hour and day. See `epi_server.history`.
CREATE TABLE history (
    -- 'host ID', 'team NAME' or 'all'.
    owner TEXT NOT NULL,
    -- The period's length in seconds, its place in the owner's ring, and its number since 1970.
    length INTEGER NOT NULL,
    slot INTEGER NOT NULL,
    period INTEGER NOT NULL,
    microseconds INTEGER NOT NULL,
    PRIMARY KEY (owner, length, slot)
) WITHOUT ROWID;

-- Earlier credit has no dates. So each host's is shared among the leases that earned it, by the
-- time that each was expected to take, and is dated by their issue.
WITH hourly AS (
    SELECT host, CAST(issued AS INTEGER) / 3600 AS hour, sum(estimate * pace) AS seconds
    FROM leases JOIN units ON unit = units.id JOIN studies ON study = studies.id
    WHERE credited AND leases.state != 'void' GROUP BY 1, 2
), shared AS (
    SELECT host, hour, credit * seconds / sum(seconds) OVER (PARTITION BY host) AS seconds
    FROM hourly JOIN hosts ON host = hosts.id WHERE credit > 0 AND seconds > 0
), rings (length, slots) AS (VALUES (3600, 24), (86400, 90))
INSERT INTO history
SELECT 'host ' || host, length, hour * 3600 / length % slots, hour * 3600 / length AS period,
    CAST(round(sum(seconds) * 1e6) AS INTEGER)
FROM shared, rings
WHERE CAST(strftime('%s') AS INTEGER) / length - period BETWEEN 0 AND slots - 1
GROUP BY host, length, period;

INSERT INTO history
SELECT 'all', length, slot, period, sum(microseconds) FROM history GROUP BY length, period
