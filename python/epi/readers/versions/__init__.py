"""What was known when: reporting triangles, and the versions of a series.

`reading` runs the steps for one table. `forms` recognises which form the table has, `entries`
turns it into counts with the days on which they became known, and `assembly` makes `Versions` of
those. `copies` reads one file for each version instead.
"""

from epi.readers.versions.copies import read_copies
from epi.readers.versions.reading import read_versions, read_versions_by
from epi.readers.versions.versions import Versions, as_date

__all__ = ["Versions", "as_date", "read_copies", "read_versions", "read_versions_by"]
