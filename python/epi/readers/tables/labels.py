"""Labels that are whole numbers, which pandas writes as 2.0 in a column that has had a gap."""

import polars as pl

from epi.corrections import Correction, applies

_WHOLE, _POINT_ZERO = r"^-?[0-9]+([.,]0+)?$", r"^(-?(?:0|[1-9][0-9]*))[.,]0+$"


def spelt_alike(*columns: pl.Series) -> list[pl.Series] | None:
    """Return the columns with 2 for 2.0, if all their labels are whole numbers and both spellings
    are among them. Otherwise the labels are best left as they are, and the result is None."""
    texts = [column for column in columns if column.dtype == pl.String]
    if not all(text.head(100).str.contains(_WHOLE).all() for text in texts):
        return None
    with_point = sum(text.str.contains(_POINT_ZERO).sum() for text in texts)
    if with_point in (0, sum(map(len, columns))):
        return None
    if all(text.str.contains(_WHOLE).all() for text in texts) and applies(
        Correction.NUMBERED_LABELS
    ):
        return [column.cast(pl.String).str.replace(_POINT_ZERO, "$1") for column in columns]
    return None
