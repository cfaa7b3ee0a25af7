-- Times are seconds since 1970. Tokens and invitations are kept only as SHA-256 hashes.

CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE projects (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    public INTEGER NOT NULL,
    replicate INTEGER NOT NULL,
    paused INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE studies (
    id INTEGER PRIMARY KEY,
    project INTEGER NOT NULL REFERENCES projects,
    number INTEGER NOT NULL,
    kind TEXT NOT NULL,
    title TEXT NOT NULL,
    seed INTEGER NOT NULL,
    kernel INTEGER NOT NULL,
    total INTEGER NOT NULL,
    -- Runs that have been cut into units, runs that count, and units that don't count yet.
    cut INTEGER NOT NULL DEFAULT 0,
    done INTEGER NOT NULL DEFAULT 0,
    pending INTEGER NOT NULL DEFAULT 0,
    -- Rises whenever something that counted stops counting.
    revision INTEGER NOT NULL DEFAULT 0,
    -- Measured seconds for each second of the kernel's estimate.
    pace REAL NOT NULL DEFAULT 1,
    cancelled INTEGER NOT NULL DEFAULT 0,
    -- JSON: a fit's latest figures, and its best run against the data.
    figures TEXT NOT NULL DEFAULT '{}',
    plot TEXT NOT NULL DEFAULT '',
    UNIQUE (project, number)
);

-- JSON: the scenario as it was written, and the checksum of each file that it names.
CREATE TABLE scenarios (study INTEGER PRIMARY KEY REFERENCES studies, scenario TEXT NOT NULL, files TEXT NOT NULL);

-- The states of a fit, from which it is replayed after a restart or a caught lie.
CREATE TABLE snapshots (
    study INTEGER NOT NULL REFERENCES studies,
    told INTEGER NOT NULL,
    state BLOB NOT NULL,
    PRIMARY KEY (study, told)
);

CREATE TABLE units (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    study INTEGER NOT NULL REFERENCES studies,
    start INTEGER NOT NULL,
    runs INTEGER NOT NULL,
    estimate REAL NOT NULL,
    memory INTEGER NOT NULL,
    -- open: with volunteers. sampled, referred: the server recomputes some runs, or all.
    -- accepted: it counts. aside: nobody could compute it.
    state TEXT NOT NULL DEFAULT 'open',
    -- The further leases that it needs, and when that last changed.
    wanted INTEGER NOT NULL DEFAULT 0,
    since REAL NOT NULL,
    -- The checksum of its row in outcomes, and whether the server computed that itself.
    sha256 TEXT,
    verified INTEGER NOT NULL DEFAULT 0,
    -- If it counted once and was retracted, its checksum then.
    retracted TEXT,
    -- While sampled, the rows to recompute, as JSON. While aside, the reason.
    detail TEXT,
    UNIQUE (study, start)
);
CREATE INDEX open_units ON units (study, start) WHERE state = 'open';
CREATE INDEX wanted_units ON units (study, start) WHERE wanted > 0;
CREATE INDEX server_units ON units (state, study) WHERE state != 'open' AND state != 'accepted';

CREATE TABLE outcomes (unit INTEGER PRIMARY KEY REFERENCES units ON DELETE CASCADE, deflated BLOB NOT NULL);

CREATE TABLE invitations (
    id INTEGER PRIMARY KEY,
    sha256 TEXT NOT NULL UNIQUE,
    trusted INTEGER NOT NULL,
    -- NULL for no limit.
    uses_left INTEGER,
    revoked INTEGER NOT NULL DEFAULT 0,
    created REAL NOT NULL
);

CREATE TABLE hosts (
    id TEXT PRIMARY KEY,
    public_key TEXT NOT NULL,
    token_sha256 TEXT NOT NULL UNIQUE,
    invitation INTEGER REFERENCES invitations,
    name TEXT NOT NULL,
    platform TEXT NOT NULL,
    version TEXT NOT NULL,
    address TEXT NOT NULL,
    trusted INTEGER NOT NULL,
    caught INTEGER NOT NULL,
    -- Results in a row that someone else confirmed.
    streak INTEGER NOT NULL,
    sent INTEGER NOT NULL,
    solved INTEGER NOT NULL,
    expired INTEGER NOT NULL,
    corrupt INTEGER NOT NULL,
    failed INTEGER NOT NULL,
    credit REAL NOT NULL,
    last_contact REAL NOT NULL
);

CREATE TABLE leases (
    id INTEGER PRIMARY KEY,
    -- Part of the lease's name, so that an id used again, as after a restore, is another lease.
    secret TEXT NOT NULL,
    unit INTEGER NOT NULL REFERENCES units ON DELETE CASCADE,
    host TEXT NOT NULL REFERENCES hosts,
    -- out, returned, lapsed, released, failed; spare: no longer needed; void: its host was caught.
    state TEXT NOT NULL DEFAULT 'out',
    issued REAL NOT NULL,
    deadline REAL NOT NULL,
    progress INTEGER NOT NULL DEFAULT 0,
    sha256 TEXT,
    seconds REAL,
    -- Its result counts without a second; and its host has had the credit.
    alone INTEGER NOT NULL DEFAULT 0,
    credited INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX leases_by_unit ON leases (unit);
CREATE INDEX leases_out ON leases (host) WHERE state = 'out';
CREATE INDEX leases_by_deadline ON leases (deadline) WHERE state = 'out';

-- allow or deny, for a host's id or a network of addresses.
CREATE TABLE rules (subject TEXT PRIMARY KEY, action TEXT NOT NULL);

CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, message TEXT NOT NULL);
