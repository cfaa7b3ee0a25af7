"""Networks from files. Each format is read into a `Listing`, which `assemble` makes a network."""

from pathlib import Path

from epi import corrections
from epi.forks import require_polars
from epi.readers.networks.assembly import assemble
from epi.readers.networks.labelled import LabelledNetwork
from epi.readers.networks.options import Options
from epi.readers.networks.recognition import read_listing
from epi.readers.tables.table import largest_readable
from epi.readers.tables.text import read_bytes, stamp

__all__ = ["LabelledNetwork", "Options", "read_network"]


def read_network(path: Path, options: Options) -> LabelledNetwork:
    # The cache would take weights = True for weights = 1, so the last argument tells them apart.
    return _read_network(path, stamp(path), options, options.weights is True)


@corrections.cached(8)
def _read_network(path: Path, _stamp: object, options: Options, _flag: bool) -> LabelledNetwork:
    require_polars()
    limit = largest_readable()
    return assemble(read_listing(read_bytes(path, limit), path, limit, options), options, path)
