"""The sieve's search for the terms that linear models lack. NumPy only: the fit on those terms is in `core`."""

from padjax._search.sieve import most_columns, search
from padjax._search.types import LearntTerm, Links, Offsets, Sieve, Variable

__all__ = ["LearntTerm", "Links", "Offsets", "Sieve", "Variable", "most_columns", "search"]
