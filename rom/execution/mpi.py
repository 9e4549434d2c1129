"""Runs under `mpiexec`: rank 0 runs the algorithm, and the other ranks solve for it."""

import gc
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from rom.errors import InputError, RomError, warn
from rom.execution import petsc, worker
from rom.execution.runners import Remote
from rom.execution.signals import Interrupts, handling, reclaim_signals
from rom.problem.functions import DISTRIBUTED_MESH
from rom.problem.problem import Problem, ProblemSource, as_problem

_Result = TypeVar("_Result")

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
_TOKEN = "rank"
_PATIENCE_SECONDS = 60


class _Team(NamedTuple):
    """The other ranks, and the problem that each of them was given too."""

    executor: Any
    source: ProblemSource | None = None
    problem: Problem | None = None


#: Set on every rank during a collective call. Ranks that solve have no executor.
_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def is_root() -> bool:
    """Whether this is the process that should print and write. Without MPI it always is."""
    world = _world()
    return world is None or world.rank == 0


def rank_count() -> int:
    """The number of MPI ranks, which is 1 without MPI."""
    world = _world()
    return 1 if world is None else world.size


def on_root(call: Callable[[], _Result], source: ProblemSource | None) -> _Result:
    """Let every MPI rank make `call`, which is serial code around a `Sampler` of `source`.

    Rank 0 runs it. The others solve for it, each with its own copy of the problem, and then return
    the same result or raise the same error. Without MPI this is just the call.
    """
    if _team.get() is not None or (world := _world()) is None:
        return call()
    return _together(world, source, call)


def own_problem(source: ProblemSource) -> Problem:
    """This rank's problem. In a collective call the factory has been run already."""
    team = _team.get()
    return as_problem(team.problem if team and team.problem and source is team.source else source)


def rank_runner(source: ProblemSource, problem: Problem) -> Remote | None:
    """The other ranks as workers, within a collective call."""
    team = _team.get()
    if team is None or team.executor is None:
        return None
    _refuse_distributed_meshes()
    return Remote(team.executor, source, problem, _TOKEN if source is team.source else None)


def _world() -> Any:
    """COMM_WORLD if it has several ranks. MPI is imported only under a launcher."""
    sizes = [os.environ.get(name, "") for name in _SIZE_VARIABLES]
    launched = max(int(size) if size.isdecimal() else 1 for size in sizes)
    if launched == 1 and "PMIX_RANK" not in os.environ and "mpi4py.MPI" not in sys.modules:
        return None
    try:
        from mpi4py import MPI
    except ImportError as error:
        if launched == 1:
            return None
        raise InputError(
            "This process was started by mpiexec, but mpi4py is missing. Install it, or start "
            "one process and use workers=N."
        ) from error
    if not MPI.Is_initialized() or MPI.Is_finalized():
        return None
    if MPI.COMM_WORLD.size == 1 < launched:
        raise InputError(
            f"{launched} processes were started, but MPI sees each alone. Use the mpiexec of the "
            "MPI library that mpi4py runs on, such as the one beside the Python executable."
        )
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def _others_serve() -> bool:
    """Whether this is `python -m mpi4py.futures`, where only rank 0 runs the script."""
    return getattr(sys.modules.get("mpi4py.futures._core"), "SharedPool", None) is not None


def _together(world: Any, source: Any, call: Callable[[], _Result]) -> _Result:
    from mpi4py.futures import MPICommExecutor
    from mpi4py.util import pkl5

    alone = _others_serve()
    if not alone:
        _meet(world)
    result, error = None, None
    # mpiexec passes a signal on to all ranks. Only the root acts on it, and tells the others.
    with Interrupts().watching() if world.rank == 0 else handling(lambda *_: None):
        reset = _team.set(_Team(None))
        try:
            problem = None if alone or source is None else _make_everywhere(world, source)
            petsc.start_alone()
            if world.rank and problem:
                worker.sources[_TOKEN] = problem
            with MPICommExecutor(world, root=0, main=False) as executor:
                if executor is not None:
                    _team.set(_Team(executor, source if problem else None, problem))
                    result = call()
        except BaseException as raised:
            error = raised
        finally:
            _team.reset(reset)
            worker.forget(_TOKEN)
        if not alone:
            shared = pkl5.Intracomm(world).bcast((result, _sendable(error)), root=0)
            if world.rank:
                result, error = shared
            if not world.allreduce("petsc4py.PETSc" in sys.modules):
                petsc.start_together()
    if error is not None:
        raise error
    return result  # type: ignore[return-value]


def _make_everywhere(world: Any, source: ProblemSource) -> Problem:
    """Run a factory on all ranks at once, since it may hold collective calls, and fail together."""
    error = None
    try:
        problem = worker.patiently(lambda: as_problem(source))
    except BaseException as raised:
        error = raised
    reclaim_signals()
    for other in world.allgather(_sendable(error)):
        if other is not None:
            raise error or other
    return problem


def _meet(world: Any) -> None:
    """Wait for all ranks without spinning, and explain a long wait."""
    request, deadline = world.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not request.Test():
        time.sleep(0.002)
        if time.monotonic() > deadline:
            deadline = float("inf")
            warn(
                f"Rank {world.rank} is still waiting for the other MPI ranks. All of them must "
                "make this call; to run it on one rank alone, pass workers=1."
            )


def _sendable(error: BaseException | None) -> BaseException | None:
    with suppress(Exception):
        return pickle.loads(pickle.dumps(error))
    return RomError(f"Another rank raised {type(error).__name__}: {error}")


def _refuse_distributed_meshes() -> None:
    """A solve on a shared mesh would wait for ever for ranks that are busy elsewhere.

    A black box does not show its mesh, so look at all that exist. Neither DOLFINx nor MPI lists
    them, and a search from the script's variables misses those that C code holds, as in
    `functools.cache`. `gc.get_objects` is documented, and finds them all.
    """
    mesh = getattr(sys.modules.get("dolfinx.mesh"), "Mesh", None)
    if mesh is not None:
        sizes = [item.comm.size for item in gc.get_objects() if type(item) is mesh]
        if sizes and min(sizes) > 1:
            raise InputError(DISTRIBUTED_MESH)


if _others_serve():  # before the script goes on to import DOLFINx
    petsc.start_alone()
