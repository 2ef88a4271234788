"""Lanes: each leads to one worker, which keeps its state from one call to the next."""

import os
import pickle
import subprocess
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any
from uuid import uuid4

from ...models.draws import cores
from ...models.inputs import InputError
from . import worker

MOST_WORKERS = 1024

# Not multiprocessing: it runs the user's script again in each child, and leaves the children
# behind when the parent is killed. Whatever a model prints must stay out of the replies.
_BOOT = f"""
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = pickle.load(requests)
from {worker.__name__} import serve
pickle.dump("ready", replies)
replies.flush()
serve(requests, replies)
"""


class WorkerLostError(ConnectionError):
    """A worker died with the call unanswered. The lane can be used again."""


class Task:
    """A function, pickled once for all the workers that will call it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.token, self.content = uuid4().hex, pickle.dumps(function)


class Lane(ABC):
    """Calls tasks on a worker, one at a time. A task's first argument is its share of `threads`."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._tokens: set[str] = set()
        self._closed = threading.Event()
        self._caller = ThreadPoolExecutor(1)

    def submit(self, task: Task, *arguments: Any) -> Future[Any]:
        return self._caller.submit(self._call, task, pickle.dumps((self.threads, *arguments)))

    def _call(self, task: Task, arguments: bytes) -> Any:
        verdict, reply = worker.MISSING, b""
        if task.token in self._tokens:
            verdict, reply = self._send(task.token, None, arguments)
        if verdict == worker.MISSING:
            self._tokens.add(task.token)
            verdict, reply = self._send(task.token, task.content, arguments)
        if verdict == worker.RAISED:
            raise pickle.loads(reply)
        return pickle.loads(reply)

    @abstractmethod
    def _send(self, token: str, task: bytes | None, arguments: bytes) -> tuple[str, bytes]:
        """What `worker.answer` gives on the worker."""

    def close(self) -> None:
        self._closed.set()
        self._caller.shutdown(cancel_futures=True)


class ProcessLane(Lane):
    """A local process, started on first use and again if it dies."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()

    def _send(self, token: str, task: bytes | None, arguments: bytes) -> tuple[str, bytes]:
        try:
            if self._process is None:
                self._start()
            reply: tuple[str, bytes] = self._exchange((token, task, arguments))
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise WorkerLostError(f"its process ended with status {self._stop()}") from None
        return reply

    def _start(self) -> None:
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(self.threads))
        command, pipe = [sys.executable, "-P", "-c", _BOOT], subprocess.PIPE
        with self._starting:
            if self._closed.is_set():
                raise ConnectionAbortedError
            environment = {**threads, **os.environ}
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
        try:
            self._exchange(sys.path)
        except (EOFError, BrokenPipeError):
            raise ChildProcessError(f"A worker did not start: status {self._stop()}") from None

    def _exchange(self, request: object) -> Any:
        process = self._process
        assert process and process.stdin and process.stdout  # noqa: PT018
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    def _stop(self) -> int | None:
        with self._starting:
            process, self._process = self._process, None
        if process is None:
            return None
        with suppress(BrokenPipeError), process:
            process.kill()
        return process.wait()

    def close(self) -> None:
        with self._starting:
            self._closed.set()
            if self._process is not None:
                self._process.kill()
        super().close()
        self._stop()


def check_workers(workers: int) -> None:
    if not (isinstance(workers, int) and 1 <= workers <= MOST_WORKERS):
        raise InputError(f"workers: must be from 1 to {MOST_WORKERS:,}, got {workers!r}")


@contextmanager
def open_lanes(workers: int, scheduler: str | None) -> Iterator[list[Lane]]:
    """Lanes to local processes, or to all the workers of a cluster once it has that many."""
    with ExitStack() as stack:
        lanes: list[Lane]
        if scheduler is None:
            lanes = [ProcessLane(max(1, cores() // workers)) for _ in range(workers)]
        else:
            from .cluster import connect

            lanes = stack.enter_context(connect(scheduler, workers))
        yield [stack.enter_context(closing(lane)) for lane in lanes]
