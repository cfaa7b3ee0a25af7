"""Labels that are whole numbers, which pandas may write as 2.0, and R as 1e+05."""

import polars as pl

from epi.corrections import Correction, applies

_WHOLE, _FRACTION = r"^-?[0-9]+([.,]0+)?$", r"^-?[0-9]*[.,]0*[1-9][0-9]*$"
_POINT_ZERO, _POWER = r"^(-?(?:0|[1-9][0-9]*))[.,]0+$", r"^[1-9](\.[0-9]+)?e\+(0[5-9]|1[0-4])$"


def spelt_alike(*columns: pl.Series) -> list[pl.Series] | None:
    """Return the columns with 2 for 2.0 and 100000 for 1e+05, if their labels are mostly whole
    numbers, in more than one spelling, and none is a fraction. Otherwise the labels are best left
    as they are, and the result is None."""
    texts = [column for column in columns if column.dtype == pl.String]
    if not all(
        2 * top.str.contains(_WHOLE).sum() >= len(top) for top in (t.head(100) for t in texts)
    ):
        return None
    odd = sum(text.str.contains(f"{_POINT_ZERO}|{_POWER}").sum() for text in texts)
    if odd in (0, sum(map(len, columns))) or any(t.str.contains(_FRACTION).any() for t in texts):
        return None
    return list(map(_plain, columns)) if applies(Correction.NUMBERED_LABELS) else None


def has_odd_spellings(labels: pl.Series) -> bool:
    """Whether there is any label that `spelt_alike` might change."""
    return labels.str.contains(f"{_POINT_ZERO}|{_POWER}").any()


def _plain(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String).str.replace(_POINT_ZERO, "$1")
    powers = text.filter(text.str.contains(_POWER)).unique()
    return text.replace({power: str(round(float(power))) for power in powers})
