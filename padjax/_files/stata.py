"""Stata files, through pandas."""

import os
from typing import Any

import pandas as pd

from padjax._errors import InputError
from padjax._files import dates, labels, limits
from padjax._files.request import FileRequest


def read(request: FileRequest) -> pd.DataFrame:
    with request.path.open("rb") as file:
        tagged = file.read(1) == b"<"
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 64, 0))
        # Value labels come last, so a file cut short could lose them and still give every row.
        if tagged and b"</stata_dta>" not in file.read():
            raise InputError(f"{request.name} is damaged: its end is missing. Copy or save it again.")
        file.seek(0)
        # pandas' own categories would refuse repeated labels, and mix codes with labels in partly labelled columns.
        with pd.read_stata(file, iterator=True, convert_categoricals=False, convert_dates=False) as reader:
            return _read(request, reader, size)


def _read(request: FileRequest, reader: Any, size: int) -> pd.DataFrame:
    names = list(reader.variable_labels())
    # pandas has no public way to the row count, or to each variable's label set and format.
    rows, label_sets, styles = int(reader._nobs), reader._lbllist, reader._fmtlist
    chosen = request.select(names)
    limits.check_shape(request.name, rows, len(chosen))
    if rows * len(names) > size:
        raise InputError(f"{request.name} is damaged: it is too short for the {rows:,} rows that it declares.")
    if not rows or not chosen:
        return request.frame({}, rows)
    frame = reader.read(columns=[names[position] for position in chosen.values()])
    # Asking for the labels before the data would make pandas skip the long strings.
    value_labels = reader.value_labels()
    columns = {}
    for name, position in chosen.items():
        values = dates.convert(request, name, frame[names[position]], dates.STATA, styles[position])
        columns[name] = labels.finish(request, name, values, value_labels.get(label_sets[position]))
    return request.frame(columns, rows)
