"""Ctrl-C and SIGTERM as exceptions, so that a run can stop cleanly."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class Terminated(SystemExit):
    """SIGTERM arrived. Left uncaught, this ends the process quietly with status 143."""


def reclaim_signals() -> None:
    """Put Python's handling back. Importing PETSc makes SIGTERM and a broken pipe abort."""
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGPIPE", signal.SIGINT)):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


@contextmanager
def handling(handler: Callable[[int, FrameType | None], None]) -> Iterator[dict[int, Any]]:
    """Send Ctrl-C and SIGTERM to `handler`, and yield the handlers that it replaces."""
    previous: dict[int, Any] = {}
    reclaim_signals()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            # None is a handler that was set from C, which could not be put back.
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                previous[number] = signal.signal(number, handler)
    try:
        yield previous
    finally:
        for signum, old in previous.items():
            signal.signal(signum, old)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold both signals back until the block ends, since other ranks would be left waiting."""
    caught: list[int] = []
    try:
        with handling(lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


class Interrupts:
    """Remembers a request to stop, since a solver may swallow or rewrap the exception."""

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._raised: BaseException | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Raise on either signal. A handler that the program has set still decides what."""
        with handling(self._handle) as self._previous:
            yield

    def check(self) -> None:
        """Raise again what a signal has raised."""
        if self._raised is not None:
            raise self._raised

    def _handle(self, number: int, frame: FrameType | None) -> None:
        try:
            if callable(previous := self._previous.get(number)):
                previous(number, frame)
            else:
                raise KeyboardInterrupt if number == signal.SIGINT else Terminated(128 + number)
        except BaseException as error:
            self._raised = error
            raise
