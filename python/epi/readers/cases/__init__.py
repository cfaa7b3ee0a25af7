"""Case counts: one column of a table, or the rows of a line list, as a series of periods.

`series` runs the steps in order. `layout` finds the data in the table, with `wide` for times that
run across and `line_lists` for a row to each case. `times` gives each row its time, `counts` reads
the numbers, `repeats` joins rows of the same time, and `periods` makes the series regular.
"""

from epi.readers.cases.cases import Cases
from epi.readers.cases.series import read_cases

__all__ = ["Cases", "read_cases"]
