"""The table reader: how time and memory grow, and what its checks cost.

The table is one of offers, with two columns of labels and four of numbers. Each form of it is read
at a usual size and at ten times that, in turns. Memory is the peak of a fresh process, less that
of one that reads ten rows. pandas is shown for scale: it is told the format and checks nothing.
A sweep calls `Scenario.replace` and `Scenario.job` for every point, so they are timed too.
"""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from cornerkit.scenarios import load_scenario, read_table

from .harness import peak_megabytes, show, side_by_side

COLUMNS = {"labels": ("plant", "good"), "numbers": ("heat", "cost", "sulfur", "delivered")}
# Each form's usual number of rows, and how to write it.
FORMS = {
    "plain.csv": (100_000, partial(pd.DataFrame.to_csv, index=False)),
    "european.csv": (
        100_000,
        partial(pd.DataFrame.to_csv, index=False, sep=";", decimal=",", encoding="utf-16"),
    ),
    "table.parquet": (100_000, pd.DataFrame.to_parquet),
    "table.xlsx": (3_000, partial(pd.DataFrame.to_excel, index=False)),
}


def offers(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "plant": [f"Plant {row // 50}" for row in range(rows)],
            "good": [f"{row % 50:03}" for row in range(rows)],
            "heat": random.uniform(17, 26, rows).round(3),
            "cost": random.uniform(20, 90, rows).round(2),
            "sulfur": random.uniform(0, 0.04, rows),
            "delivered": random.integers(0, 200_000, rows),
        }
    )


def megabytes(path: Path) -> float:
    code = f"from cornerkit.scenarios import read_table\nread_table({str(path)!r}, **{COLUMNS})"
    return peak_megabytes(code)


def growth(folder: Path, form: str) -> None:
    rows, write = FORMS[form]
    tiny, usual, large = (folder / f"{count}-{form}" for count in (10, rows, 10 * rows))
    for path, count in ((tiny, 10), (usual, rows), (large, 10 * rows)):
        write(offers(count), path)
    reads = [partial(read_table, path, **COLUMNS) for path in (usual, large)]
    short, long = side_by_side(*reads, rounds=7)
    detail = f"{short:.2f} s for {rows:,} rows, {long:.2f} s for {10 * rows:,}"
    show(f"{form}, time at ten times the rows", long / short, at_most=12, detail=detail)
    floor, less, more = map(megabytes, (tiny, usual, large))
    detail = f"{less - floor:.0f} MB and {more - floor:.0f} MB"
    ratio = (more - floor) / (less - floor)
    show(f"{form}, memory at ten times the rows", ratio, at_most=12, detail=detail)


def main() -> None:
    with TemporaryDirectory() as scratch:
        for form in FORMS:
            growth(Path(scratch), form)
        path = Path(scratch, "100000-plain.csv")
        ours, theirs = side_by_side(
            partial(read_table, path, **COLUMNS),
            partial(pd.read_csv, path),
        )
        show("Time against pandas.read_csv", ours / theirs)
    scenario = load_scenario("coal")
    changing, preparing = side_by_side(
        lambda: [scenario.replace({"contracts.gateway.min": least}) for least in range(1000)],
        lambda: [scenario.job() for _ in range(1000)],
    )
    show("Scenario.replace, microseconds", changing * 1e3)
    show("Scenario.job, microseconds", preparing * 1e3)


if __name__ == "__main__":
    main()
