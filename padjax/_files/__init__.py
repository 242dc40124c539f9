"""Data files to data frames, with a refusal wherever a guess could change a number.

`reader` picks the format. Text (`decoding`, `delimited`) and sheets (`workbook`) become rows of cells, in which `table`
finds the data and `columns` the types. Formats that store their types go through `labels`.
"""

from padjax._files.numbers import parse_numbers
from padjax._files.reader import read, read_cells

__all__ = ["parse_numbers", "read", "read_cells"]
