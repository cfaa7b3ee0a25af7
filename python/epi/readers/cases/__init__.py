"""Case counts: one column of a table, as a series of equal periods.

`series` runs the steps in order. `layout` finds the data in the table, `times` gives each row its
time, `counts` reads the numbers, `repeats` joins rows of the same time, and `periods` makes the
series regular.
"""

from epi.readers.cases.series import Cases, read_cases

__all__ = ["Cases", "read_cases"]
