"""Data files to data frames, with a refusal wherever a guess could change a number."""

from padjax._files.numbers import parse_numbers
from padjax._files.reader import read, read_cells

__all__ = ["parse_numbers", "read", "read_cells"]
