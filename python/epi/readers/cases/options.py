"""What the user has said about a case file, and how messages ask for more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class CaseOptions:
    """The options of a scenario's `CaseFile`, and the notes of one reading with them."""

    # Without a column, each row is one case.
    column: str | None
    time: str | None = None
    period_days: int | None = None
    line_list: bool = False
    sheet: str | None = None
    encoding: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    first: object = None
    last: object = None
    cumulative: bool = False
    prevalence: bool = False
    repeats: str | None = None
    falls: str | None = None
    empty: str | None = None
    missing: Sequence[object] = ()
    decimal: str | None = None
    date_order: str | None = None
    date_marks: str | None = None
    weeks: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """What the counts are called."""
        return "cases" if self.column is None else self.column

    def chooses_more(self) -> bool:
        """Whether more is given than the columns, the period and how counts are spelled."""
        given = CaseOptions(self.column, self.time, self.period_days, notes=self.notes)
        return self != replace(
            given,
            decimal=self.decimal,
            missing=self.missing,
            encoding=self.encoding,
            empty=self.empty,
        )
