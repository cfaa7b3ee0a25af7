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
_ROW_COUNTS = [
    ("leases_out", "Leases under way", "leases INDEXED BY leases_out WHERE state = 'out'"),
    ("units_with_server", "Units that wait for the server", f"{SERVER_UNITS} AND state != 'aside'"),
    ("units_aside", "Units that nobody could compute", f"{SERVER_UNITS} AND state = 'aside'"),
]


def exposition(core: Core) -> str:
    """All the metrics, in Prometheus's text format."""
    active = core.studies.active.values()
    metrics = [
        *((f"{name}_total", text, core.studies.counts[name]) for name, text in _COUNTERS.items()),
        ("commits_total", "Groups of changes committed", core.writer.commits),
        ("hosts", "Hosts that have joined", len(core.hosts.by_id)),
        ("hosts_present", "Hosts heard from in the last minute", core.hosts.count_present()),
        ("studies_active", "Studies with work left", len(active)),
        ("runs_left", "Runs left in those studies", sum(e.total - e.done for e in active)),
    ]
    for name, text, rows in _ROW_COUNTS:
        metrics.append((name, text, core.db.value(f"SELECT count(*) FROM {rows}")))
    return "".join(
        f"# HELP epi_{name} {text}.\n"
        f"# TYPE epi_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        f"epi_{name} {value}\n"
        for name, text, value in metrics
    )
