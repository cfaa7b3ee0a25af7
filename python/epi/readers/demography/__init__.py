"""Tables by age: population pyramids, life tables and contact matrices."""

from epi.readers.demography.by_age import ByAge, read_by_age
from epi.readers.demography.matrices import read_matrix

__all__ = ["ByAge", "read_by_age", "read_matrix"]
