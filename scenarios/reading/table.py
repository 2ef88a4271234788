"""The one table reader."""

import io
from collections.abc import Mapping

import pandas as pd

from ...models.tables import Table
from .source import Source


def parse_table(
    data: bytes, source: Source, table: Table, columns: Mapping[str, str]
) -> pd.DataFrame:
    headers = {c.name: columns.get(c.name, c.name) for c in table.columns}
    labels = {headers[c.name]: str for c in table.columns if c.kind == "label"}
    frame = pd.read_csv(io.BytesIO(data), dtype=labels, float_precision="round_trip")
    frame = frame.rename(columns={theirs: ours for ours, theirs in headers.items()})
    frame.index += 2
    frame.attrs.update(source=source.file, headers=headers)
    return frame
