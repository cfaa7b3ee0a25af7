"""Ends of edges that are signs for a missing value, such as R's NA, among numbered people."""

import polars as pl

from epi.corrections import Correction, applies
from epi.readers.tables.numbers import MISSING

# An empty cell is refused, and x may well be a label.
_SIGNS = sorted(MISSING - {"", "x"} | {"<na>"})
_NUMBER = r"^[+-]?[0-9]+([.,][0-9]+)?(e\+[0-9]+)?$"


def missing_among_numbers(labels: pl.Series) -> pl.Series | None:
    """Mark the signs for a missing value, if there are some and all other labels are numbers."""
    if labels.dtype != pl.String:
        return None
    # The first labels settle most files, without a pass over millions.
    for cells in (labels.head(100), labels):
        words = cells.filter(cells.cast(pl.Int64, strict=False).is_null())
        words = words.filter(~words.str.contains(_NUMBER))
        if not words.str.to_lowercase().is_in(_SIGNS).all():
            return None
    if len(words) in (0, len(labels)) or not applies(Correction.MISSING_ENDS):
        return None
    return labels.is_in(words.unique().implode())
