"""Parquet tables, whose columns have names and types."""

from typing import Any

import numpy as np

from dcsolve.formats.data_files.request import OLD_INDEX, Contents, Request, damaged_as_input_error
from dcsolve.formats.extras import require_extra


def read(request: Request) -> Contents:
    require_extra("pyarrow", request.place)
    from pyarrow import parquet, types

    with damaged_as_input_error("a Parquet file", request.place), request.open() as stream:
        file = parquet.ParquetFile(stream, pre_buffer=False)
        schema, metadata = file.schema_arrow, file.metadata
        request.limits.check("numbers", metadata.num_rows * len(schema), "the table", request.place)
        unzipped = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        request.limits.check("unzipped", unzipped, "the table", request.place)
        if not metadata.num_rows:
            raise request.error("the table has no rows of numbers", "Check that the file was saved whole.")
        values, faults = np.full((metadata.num_rows, len(schema)), np.nan), {}
        for index, field in enumerate(schema):
            if _holds_numbers(field.type):
                columns = file.read([field.name], use_threads=False).columns
                values[:, index] = _floats(columns[schema.names[:index].count(field.name)])
            else:
                remedy = f"Leave it out with {{file: ..., drop: [{field.name}]}}."
                faults[index] = request.error(f"the column `{field.name}` holds {field.type}, not numbers", remedy)
        labelling = (schema.pandas_metadata or {}).get("index_columns", [])
    return Contents(
        values,
        always_matrix=True,
        header=schema.names,
        faults=faults,
        is_boolean=np.array([types.is_boolean(field.type) for field in schema]),
        index_columns=[
            index for index, name in enumerate(schema.names) if name in labelling or OLD_INDEX.fullmatch(name)
        ],
    )


def _holds_numbers(kind: Any) -> bool:
    from pyarrow import types

    kind = kind.value_type if types.is_dictionary(kind) else kind
    return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_boolean(kind)


def _floats(column: Any) -> Any:
    from pyarrow import types

    # Arrow's own cast of a decimal may miss the nearest double.
    exact = column.cast("string") if types.is_decimal(column.type) else column
    return exact.cast("float64", safe=False).to_numpy()
