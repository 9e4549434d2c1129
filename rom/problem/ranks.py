"""The MPI ranks that share one solve, and how they fail together. Importing this loads no MPI."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rom.errors import RomError, warn

#: A rank that has failed waits this long for the others, and again as long as it had worked.
_GRACE_SECONDS = 5.0
#: A rank that has waited this long for the others to make a call says so.
_PATIENCE_SECONDS = 60
#: A wait sleeps for this share of its length so far, which bounds the delay that sleeping adds.
_NAP_SHARE = 0.05
#: Shorter sleeps than the first take as long as it does, and the second leaves a core 99% idle.
_NAP_SECONDS = 5e-5, 0.01
#: Lets mpiexec pass a last message on before the job ends.
_FLUSH_SECONDS = 0.3


class WorkerTraceback(Exception):
    """Carries another process's traceback, since not every exception can be pickled."""

    @classmethod
    def of(cls, error: BaseException) -> "WorkerTraceback":
        """That of an exception, with its causes."""
        return cls("\n" + "".join(traceback.format_exception(error)))


def sendable(error: BaseException | None) -> BaseException | None:
    """A copy of an exception that survives pickling, or else one with its text."""
    with suppress(Exception):
        return pickle.loads(pickle.dumps(error))
    return RomError(f"Another rank raised {type(error).__name__}: {error}")


def waits_for_compiler(error: BaseException) -> bool:
    """Whether FFCx has just given up waiting for another process, which compiles the same form."""
    return isinstance(error, TimeoutError) and "JIT compilation" in str(error)


def wait_until(done: Callable[[], Any], seconds: float = float("inf")) -> bool:
    """Poll, and tell whether the time sufficed. MPI's own waits keep a core busy."""
    start = time.monotonic()
    while not done():
        if (waited := time.monotonic() - start) > seconds:
            return False
        if (nap := _NAP_SHARE * waited) > _NAP_SECONDS[0]:
            time.sleep(min(nap, _NAP_SECONDS[1]))
    return True


def meet(comm: Any, remedy: str = "") -> None:
    """Wait for all ranks without spinning, and explain a long wait."""
    arrived = comm.Ibarrier().Test
    if not wait_until(arrived, _PATIENCE_SECONDS):
        warn(
            f"Rank {comm.rank} is still waiting for the other MPI ranks. All of them must make "
            f"this call.{remedy}"
        )
        wait_until(arrived)


class Ranks:
    """Ranks that do one piece of work. The first of them leads, and gets what is gathered.

    Args:
        comm: A communicator that no solver uses, so that its calls never match a solver's.

    Attributes:
        leads: Whether this rank is the first.
        divided: Whether they have returned a result that one of them alone does not have.
    """

    def __init__(self, comm: Any) -> None:
        from mpi4py.util import pkl5  # has no limit of 2 GB

        self.comm, self.leads = pkl5.Intracomm(comm), comm.rank == 0
        self.divided = False
        self._opening, self._start = "", 0.0
        self._shared: BaseException | None = None

    def are(self, comm: Any) -> bool:
        """Whether a communicator has these very ranks, in this order."""
        from mpi4py import MPI

        return self.comm.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT)

    def share(self, value: Any = None) -> list[Any]:
        """The small `value` of every rank. If one has failed, all raise its error instead."""
        wait_until(self.comm.Ibarrier().Test)
        return self._exchange(value, None)

    @contextmanager
    def together(self, opening: str | None = None) -> Iterator[None]:
        """An exception on one rank is raised on all, at their next `share` or the block's end.

        Ranks that wait in a collective call cannot be reached. Then the job is ended, with a
        message that starts with `opening`. An inner block keeps that of the outer one.
        """
        if opening is not None:
            self._opening, self._start = opening, time.monotonic()
        try:
            yield
        except BaseException as error:
            if error is self._shared:
                raise
            self._await_others(error)
            self._exchange(None, error)
        else:
            self.share()

    def _await_others(self, error: BaseException) -> None:
        arrived = self.comm.Ibarrier().Test
        patience = _GRACE_SECONDS + time.monotonic() - self._start
        if not wait_until(arrived, patience) and not waits_for_compiler(error):
            self._abort(error)
        wait_until(arrived)

    def _exchange(self, value: Any, error: BaseException | None) -> list[Any]:
        fault = None if error is None else (sendable(error), WorkerTraceback.of(error))
        values, faults = zip(*self.comm.allgather((value, fault)), strict=True)
        if error is not None:  # the solver's PETSc objects must go on all ranks at the same time
            traceback.clear_frames(error.__traceback__)
        for rank, fault in enumerate(faults):
            if fault is not None:
                if error is None or rank != self.comm.rank:
                    error, error.__cause__ = fault
                self._shared = error
                raise error
        return list(values)

    def _abort(self, error: BaseException) -> None:
        from mpi4py import MPI

        traceback.print_exception(error)
        print(
            f"{self._opening}: rank {MPI.COMM_WORLD.rank} raised {type(error).__name__}: {error}\n"
            "The other ranks are waiting for it in a collective call, so the job ends here. "
            "A store keeps the solves so far.",
            file=sys.stderr,
            flush=True,
        )
        time.sleep(_FLUSH_SECONDS)
        MPI.COMM_WORLD.Abort(1)


@contextmanager
def joined(comm: Any, opening: str) -> Iterator[Ranks]:
    """The ranks of a mesh's communicator, `together` for one collective call."""
    own = comm.Dup()
    try:
        with (ranks := Ranks(own)).together(opening):
            yield ranks
    finally:
        own.Free()
