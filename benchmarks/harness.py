"""Timing, peak memory, and one way to print a figure beside its target."""

import subprocess
import sys
from collections.abc import Callable
from statistics import median
from time import perf_counter


def timed(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each work's median seconds. They take turns, so that noise falls on all of them alike."""
    seconds = [[timed(work) for work in works] for _ in range(rounds)]
    return [median(column) for column in zip(*seconds, strict=True)]


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh Python process that runs `code`. Linux only."""
    # getrusage would include the peak of the parent, which a child inherits.
    probe = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code + probe], stdout=subprocess.PIPE, text=True, check=True
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e6


def show(
    what: str,
    figure: float,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    detail: str = "",
) -> None:
    """Print a figure, its target if it has one, and whether that holds."""
    bounds = {"≥": at_least, "≤": at_most}
    target = ", ".join(f"{sign} {bound:,g}" for sign, bound in bounds.items() if bound is not None)
    holds = (at_least is None or figure >= at_least) and (at_most is None or figure <= at_most)
    verdict = f" (target {target}: {'holds' if holds else 'MISSED'})" if target else ""
    print(f"- {what}: {figure:,.4g}{verdict}{'; ' if detail else ''}{detail}", flush=True)
