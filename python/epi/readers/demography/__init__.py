"""Tables by age: population pyramids, life tables and contact matrices."""

from epi.readers.demography.age_names import names_years_of_age
from epi.readers.demography.by_age import ByAge, read_by_age
from epi.readers.demography.life_tables import death_rates
from epi.readers.demography.matrices import read_matrix

__all__ = ["ByAge", "death_rates", "names_years_of_age", "read_by_age", "read_matrix"]
