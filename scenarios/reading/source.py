"""A [data] entry: which file holds a table, and the settings that decide how to read it."""

from typing import Literal

from pydantic import Field

from ...models.inputs import Parameters


class Source(Parameters):
    """Each setting but `file` is found from the file itself when it is left out."""

    file: str = Field(min_length=1)
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header: int | None = Field(default=None, ge=1)
    missing: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    columns: dict[str, str] = Field(default_factory=dict)
