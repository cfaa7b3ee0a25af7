"""A forecast hub's own files: `locations` reads its populations, and `tasks` its `tasks.json`."""

from epi.readers.hubs.locations import Location, read_locations
from epi.readers.hubs.tasks import Task, read_tasks

__all__ = ["Location", "Task", "read_locations", "read_tasks"]
