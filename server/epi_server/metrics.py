"""Prometheus metrics. They are totals, and name no project or volunteer."""

from epi_server.core import Core
from epi_server.validation import SERVER_UNITS

_COUNTERS = {
    "units_sent": "Leases granted",
    "results_stored": "Results stored",
    "results_corrupt": "Results that arrived damaged",
    "units_accepted": "Units that came to count",
    "runs_accepted": "Runs in those units",
    "inspections": "Units or samples that the server computed",
    "hosts_caught": "Hosts caught with a wrong result",
}


def exposition(core: Core) -> str:
    def count(source: str) -> int:
        return int(core.db.execute(f"SELECT count(*) FROM {source}").fetchone()[0])

    active = core.studies.active.values()
    metrics = [
        (f"{name}_total", text, core.studies.counts[name]) for name, text in _COUNTERS.items()
    ]
    metrics += [
        ("commits_total", "Groups of changes committed", core.writer.commits),
        ("hosts", "Hosts that have joined", len(core.hosts.by_id)),
        ("hosts_present", "Hosts heard from in the last minute", core.hosts.count_present()),
        ("studies_active", "Studies with work left", len(active)),
        ("runs_left", "Runs left in those studies", sum(e.total - e.done for e in active)),
        (
            "leases_out",
            "Leases under way",
            count("leases INDEXED BY leases_out WHERE state = 'out'"),
        ),
        (
            "units_with_server",
            "Units that wait for the server",
            count(f"{SERVER_UNITS} AND state != 'aside'"),
        ),
        (
            "units_aside",
            "Units that nobody could compute",
            count(f"{SERVER_UNITS} AND state = 'aside'"),
        ),
    ]
    return "".join(
        f"# HELP epi_{name} {text}.\n"
        f"# TYPE epi_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        f"epi_{name} {value}\n"
        for name, text, value in metrics
    )
