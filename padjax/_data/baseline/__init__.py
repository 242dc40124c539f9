"""Published baseline tables, from a file to an `Aggregate`."""

from padjax._data.baseline.choices import Choices
from padjax._data.baseline.long import Roles
from padjax._data.baseline.reader import read_table

__all__ = ["Choices", "Roles", "read_table"]
