"""Networks from files. Each format is read into a `Listing`, which `assemble` makes a network."""

from pathlib import Path

from epi import corrections
from epi.errors import warn
from epi.forks import require_polars
from epi.readers.networks.assembly import assemble
from epi.readers.networks.labelled import LabelledNetwork
from epi.readers.networks.options import Options
from epi.readers.networks.piecewise import assemble_pieces
from epi.readers.networks.recognition import listing_in_pieces, read_listing
from epi.readers.tables.pieces import OnlyWholeError
from epi.readers.tables.table import largest_readable
from epi.readers.tables.text import read_bytes, stamp

__all__ = ["LabelledNetwork", "Options", "read_network"]

# From this many bytes, it is worth saying that a file can't be read in pieces.
_LARGE = 10**7


def read_network(path: Path, options: Options, *, in_pieces: bool = False) -> LabelledNetwork:
    """With `in_pieces`, a file that allows it gives its edges as the network's `pieces`."""
    # The cache would take weights = True for weights = 1, so the last argument tells them apart.
    key = path, stamp(path), options, options.weights is True
    return (_read_in_pieces(*key) if in_pieces else None) or _read_network(*key)


# A scenario may have this many layers, and these networks hold no edges.
@corrections.cached(64)
def _read_in_pieces(
    path: Path, begun: object, options: Options, _flag: bool
) -> LabelledNetwork | None:
    require_polars()
    try:
        return assemble_pieces(listing_in_pieces(path, options), options, path, begun)
    except OnlyWholeError:
        if path.stat().st_size >= _LARGE:
            # Matrix Market can hold any labels, but no days.
            ending = "csv" if options.replay else "mtx"
            warn(
                f"{path}: the first rank reads this file whole, as it is a workbook, has a fault, "
                "or has parts that depend on each other. To have it read in pieces, convert it "
                f"once with `epi network FILE --out network.{ending}` and its reading options"
            )
        return None


@corrections.cached(8)
def _read_network(path: Path, _stamp: object, options: Options, _flag: bool) -> LabelledNetwork:
    require_polars()
    limit = largest_readable()
    return assemble(read_listing(read_bytes(path, limit), path, limit, options), options, path)
