"""The sieve's search for the terms that linear models lack. NumPy only: the fit on those terms is in `core`."""

from padjax._search.sieve import search
from padjax._search.types import LINKS, LearntTerm, Link, Sieve, Variable

__all__ = ["LINKS", "LearntTerm", "Link", "Sieve", "Variable", "search"]
