"""Parquet files, through pyarrow."""

import re
from typing import Any

import pandas as pd

from padjax._files import labels, limits
from padjax._files.request import FileRequest


def read(request: FileRequest) -> pd.DataFrame:
    arrow = request.library("pyarrow", "parquet")
    parquet = request.library("pyarrow.parquet", "parquet")
    # An open file keeps pyarrow from taking the name for a URL.
    with request.path.open("rb") as file:
        source = parquet.ParquetFile(file, page_checksum_verification=True)
        # pandas stores an unnamed index under such a name.
        names = ["" if re.fullmatch(r"__index_level_\d+__", name) else name for name in source.schema_arrow.names]
        chosen = request.select(names)
        wanted = [names[position] for position in chosen.values()]
        groups = [source.metadata.row_group(index) for index in range(source.metadata.num_row_groups)]
        rows = max(source.metadata.num_rows, sum(group.num_rows for group in groups))
        limits.check_shape(request.name, rows, len(chosen))
        limits.check(request.name, _unpacked_bytes(groups, set(wanted)), limits.FILE_BYTES, "bytes when unpacked")
        table = source.read(columns=wanted, use_pandas_metadata=False)
    columns = {
        name: labels.finish(request, name, _series(arrow, table.column(table.schema.get_all_field_indices(stored)[0])))
        for name, stored in zip(chosen, wanted, strict=True)
    }
    return request.frame(columns, rows)


def _unpacked_bytes(groups: list[Any], wanted: set[str]) -> int:
    chunks = (group.column(index) for group in groups for index in range(group.num_columns))
    return sum(
        chunk.total_uncompressed_size
        for chunk in chunks
        if chunk.path_in_schema in wanted or chunk.path_in_schema.partition(".")[0] in wanted
    )


def _series(arrow: Any, column: Any) -> pd.Series:
    if arrow.types.is_decimal(column.type):
        # Going through text rounds once. Whole decimals are often identifiers, which a float would merge.
        text = column.cast(arrow.string())
        try:
            column = text.cast(arrow.float64() if column.type.scale else arrow.int64())
        except arrow.ArrowInvalid:
            column = text
    if column.null_count and arrow.types.is_boolean(column.type):
        return column.to_pandas(types_mapper={column.type: pd.BooleanDtype()}.get)
    values = column.to_pandas(date_as_object=False)  # Python's dates end with the year 9999
    if column.null_count and arrow.types.is_integer(column.type) and values.abs().max() >= 2**53:
        return column.to_pandas(types_mapper={arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}.get)
    return values
