"""CSV, TSV and their kin."""

import csv
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, islice

import pyarrow.compute as pc

from .grid import TOP_ROWS, Grid, Row, find_header, flags, grid_of
from .limits import check_size
from .source import Reading, brief
from .text import decode

_SEPARATORS = "\t;|,"
_BLOCK = 1 << 16


def delimited_grid(data: bytes, wanted: Collection[str], reading: Reading) -> Grid:
    text = decode(data, reading)
    check_size(reading.name, text.count("\n") - 1, 0)
    separator = reading.source.separator
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):
        separator, text = separator or declared[1], text[declared.end() :]
    if separator is None:
        fits = {mark: _fit(text, mark, wanted, reading) for mark in _SEPARATORS}
        separator = max(fits, key=fits.__getitem__)
    grid = grid_of(_rows(text, separator, reading), wanted, reading, separator)
    if '"' in text:
        _refuse_swallowed_rows(grid, separator, reading)
    return grid


def _lines(text: str) -> Iterator[str]:
    """Split a block at a time. StringIO would hold four bytes for each character of the file."""

    def blocks() -> Iterator[list[str]]:
        start = 0
        while start < len(text):
            stop = text.find("\n", start + _BLOCK) + 1 or len(text)
            yield [line + "\n" for line in text[start:stop].removesuffix("\n").split("\n")]
            start = stop

    return chain.from_iterable(blocks())


def _rows(text: str, separator: str, reading: Reading) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    try:
        for row in reader:
            number += 1
            yield row
    except csv.Error as error:
        long = f"a cell is longer than {csv.field_size_limit():,} characters, or "
        raise reading.error(
            f"{long if 'limit' in str(error) else ''}a double quote is not closed at the end of "
            'its cell. Inside a quoted cell, write a quote as "".',
            number + 1,
        ) from None


def _fit(
    text: str, separator: str, wanted: Collection[str], reading: Reading
) -> tuple[int, bool, float]:
    """How well a separator suits: by headings found, then by rows as wide as the header."""
    top: list[Row] = []
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        top.extend(islice(reader, TOP_ROWS + (reading.source.header or 0)))
    position, hits = find_header(top, wanted, reading)
    widths = [len(row) for row in top[position:] if row] or [0]
    return hits, widths[0] > 1, widths.count(widths[0]) / len(widths)


def _refuse_swallowed_rows(grid: Grid, separator: str, reading: Reading) -> None:
    """Two stray quotes, such as ditto marks, make one valid cell of all the rows between them."""
    for cells in grid.columns:
        broken = flags(pc.match_substring(cells.text, "\n"))
        if broken.any():
            broken &= flags(
                pc.greater_equal(pc.count_substring(cells.text, separator), len(grid.columns) - 1)
            )
        if broken.any() and cells.heading not in reading.source.ignore:
            at = int(broken.argmax())
            raise reading.error(
                f"a double quote makes one cell of several rows: {brief(cells[at])}. Remove it, or "
                f"leave the column out: {reading.setting('ignore', [cells.heading])}",
                grid.rows[at],
                cells.heading,
            )
