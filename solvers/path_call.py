"""One call of PATH: the callbacks, and the exceptions and signals that must not cross into C."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import c_char, memmove
from threading import current_thread, main_thread
from types import FrameType
from typing import Any

import numpy as np

from .backend import MCP, Controls, Vector
from .path_library import Bounds, Function, Information, Jacobian, Library, ProblemInterface, Size

INFINITY = 1e20
LOG_STREAM = 1


def _read(address: int, size: int) -> Vector:
    return np.frombuffer((c_char * (8 * size)).from_address(address)).copy()


def _write(address: int, values: Vector) -> None:
    data = np.asarray(values, np.float64).tobytes()
    memmove(address, data, len(data))


class Call:
    """Serves an MCP to PATH.

    ctypes prints and drops an exception that leaves a callback. So the first one is kept, PATH is
    told to stop, and `connected` raises it once PATH has returned.
    """

    def __init__(self, library: Library, mcp: MCP, controls: Controls) -> None:
        self.library, self.mcp, self.controls = library, mcp, controls
        self.error: BaseException | None = None
        self.start = mcp.lower
        # Each column's first place and length, and each nonzero's row, counted from 1.
        pattern = (mcp.indptr[:-1] + 1, np.diff(mcp.indptr), mcp.indices + 1)
        self.pattern = [part.astype(np.intc).tobytes() for part in pattern]

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Take PATH's output, its polling and Ctrl-C. The caller holds the lock."""
        library = self.library
        handler = signal.getsignal(signal.SIGINT) if current_thread() is main_thread() else None

        def on_interrupt(number: int, frame: FrameType | None) -> None:
            # Python's handler could raise as a callback is entered, outside any `try`.
            try:
                if callable(handler):
                    handler(number, frame)
            except BaseException as error:
                self._keep(error)

        try:
            if callable(handler):
                signal.signal(signal.SIGINT, on_interrupt)
            library.listener = self._log if self.controls.tee else None
            library.stop = self._should_stop
            library.connect()
            yield
        finally:
            library.listener = library.stop = None
            if callable(handler):
                signal.signal(signal.SIGINT, handler)
        if self.error is not None:
            raise self.error

    def solve(self, start: Vector) -> tuple[int, Vector, int]:
        """PATH's termination code, its last point, and its crash and major iterations."""
        c, self.start = self.library.c, start
        interface = ProblemInterface(
            None,
            Size(self._size),
            Bounds(self._bounds),
            Function(self._function),
            Jacobian(self._jacobian),
        )
        information = Information(generate_output=LOG_STREAM * self.controls.tee, use_start=1)
        problem = c.MCP_Create(start.size, max(1, self.mcp.indices.size))
        try:
            c.MCP_Jacobian_Structure_Constant(problem, 1)
            c.MCP_Jacobian_Data_Contiguous(problem, 1)
            c.MCP_SetInterface(problem, interface)
            code = c.Path_Solve(problem, information)
            x = _read(c.MCP_GetX(problem), start.size)
        finally:
            c.MCP_Destroy(problem)
        return code, x, information.crash_iterations + information.major_iterations

    def _keep(self, error: BaseException) -> None:
        if self.error is None:
            self.error = error

    def _should_stop(self) -> bool:
        return self.error is not None or self.controls.seconds_left <= 0

    def _log(self, streams: int, text: str) -> None:
        try:
            if streams & LOG_STREAM:
                sys.stdout.write(text)
        except BaseException as error:
            self._keep(error)

    def _size(self, _: None, size: Any, nonzeros: Any) -> None:
        size[0], nonzeros[0] = self.start.size, max(1, self.mcp.indices.size)

    def _bounds(self, _: None, size: int, x: int, lower: int, upper: int) -> None:
        _write(x, self.start)
        _write(lower, np.maximum(self.mcp.lower, -INFINITY))
        _write(upper, np.minimum(self.mcp.upper, INFINITY))

    def _function(self, _: None, size: int, x: int, f: int) -> int:
        return self._evaluate(self.mcp.function, _read(x, size), f)

    def _jacobian(
        self,
        _: None,
        size: int,
        x: int,
        wants_f: int,
        f: int,
        nonzeros: Any,
        starts: int,
        lengths: int,
        rows: int,
        slopes: int,
    ) -> int:
        mcp, point = self.mcp, _read(x, size)
        nonzeros[0] = mcp.indices.size
        for address, data in zip((starts, lengths, rows), self.pattern, strict=True):
            memmove(address, data, len(data))
        errors = self._evaluate(mcp.function, point, f) if wants_f else 0
        return errors + self._evaluate(mcp.jacobian, point, slopes)

    def _evaluate(self, function: Callable[[Vector], Vector], x: Vector, address: int) -> int:
        """Store function(x), and count its undefined entries: PATH's domain errors."""
        if self.error is not None:
            return 1
        try:
            values = function(x)
            defined = np.isfinite(values)
            errors = int(defined.size - np.count_nonzero(defined))
            _write(address, np.where(defined, values, 0.0) if errors else values)
        except BaseException as error:
            self._keep(error)
            return 1
        return errors
