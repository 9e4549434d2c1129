"""Runs under `mpiexec`: rank 0 runs the algorithm, and the ranks solve for it."""

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from rom.arguments import whole_number
from rom.errors import InputError
from rom.execution import petsc
from rom.execution.crew import TOKEN, Crew
from rom.execution.groups import Groups, Undecided
from rom.execution.runners import Remote, Runner
from rom.execution.signals import Interrupts, deferred, handling
from rom.problem.problem import Problem, ProblemSource, as_problem, made_on
from rom.problem.ranks import meet, sendable

_Result = TypeVar("_Result")

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")


class _Team(NamedTuple):
    """The problem that every rank was given, with their crew. Or else an executor on the ranks."""

    source: Any = None
    problem: Problem | None = None
    crew: Crew | None = None
    executor: Any = None


#: Set on every rank during a collective call.
_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def is_root() -> bool:
    """Whether this is the process that should print and write. Without MPI it always is."""
    world = _world()
    return world is None or world.rank == 0


def rank_count() -> int:
    """The number of MPI ranks, which is 1 without MPI."""
    world = _world()
    return 1 if world is None else world.size


def on_root(
    call: Callable[[], _Result], source: Any, ranks_per_solve: int | None = None
) -> _Result:
    """Let every MPI rank make `call`, which is serial code around a `Sampler` of `source`.

    Rank 0 runs it. The others solve for it, each with its own copy or part of the problem, and then
    return the same result or raise the same error. Without MPI this is just the call.
    """
    if _team.get() is not None:
        return call()
    world = _world()
    size = None if ranks_per_solve is None else _group_size(ranks_per_solve, source)
    if world is not None:
        return _together(world, source, size, call)
    if size is None:
        return call()
    reset = _team.set(_Team(source, made_on(source, own_communicator())))
    try:
        return call()
    finally:
        _team.reset(reset)


def own_communicator() -> Any:
    """COMM_SELF, for a factory that wants a communicator where each process solves alone."""
    with suppress(ModuleNotFoundError):
        import_module("dolfinx_solver")  # this wheel must load its own MPI first
    return import_module("mpi4py.MPI").COMM_SELF


def own_problem(source: ProblemSource) -> Problem:
    """This rank's problem. In a collective call the factory has been run already."""
    team = _team.get()
    return as_problem(team.problem if team and team.problem and source is team.source else source)


def rank_runner(source: ProblemSource, problem: Problem) -> Runner | None:
    """The ranks as solvers, within a collective call."""
    team = _team.get() or _Team()
    if team.executor is not None:
        return Remote(team.executor, source, problem)
    if (crew := team.crew) is None:
        return None
    if source is not team.source:  # the other ranks lack it, so it can only be sent
        return Remote(crew.executor(), source, problem) if crew.apart else None

    def apart() -> Runner:
        return Remote(crew.executor(), source, problem, TOKEN)

    return apart() if crew.apart else Groups(crew) if crew.settled else Undecided(crew, apart)


def _group_size(ranks_per_solve: Any, source: Any) -> int:
    size, count = whole_number("ranks_per_solve", ranks_per_solve), rank_count()
    if count % size:
        raise InputError(
            f"ranks_per_solve is {size}, which does not divide the number of MPI ranks, {count}. "
            f"Start the script with mpiexec -n {size * (count // size + 1)}, or another multiple."
        )
    if _others_serve():
        raise InputError(
            "ranks_per_solve needs all ranks to run the script. Drop -m mpi4py.futures."
        )
    if isinstance(source, Problem):
        raise InputError(
            "With ranks_per_solve, pass a function that makes the problem on a communicator, as in "
            "make_problem(comm), and not the problem itself. Each group needs a mesh of its own."
        )
    return size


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


def _together(world: Any, source: Any, size: int | None, call: Callable[[], _Result]) -> _Result:
    from mpi4py.util import pkl5

    alone = _others_serve()
    if not alone:
        meet(world, " To run it on one rank alone, pass workers=1.")
    result, error = None, None
    # mpiexec passes a signal on to all ranks. Only the root acts on it, and tells the others.
    with Interrupts().watching() if world.rank == 0 else handling(lambda *_: None):
        reset = _team.set(_Team())
        try:
            with ExitStack() as stack:
                with deferred():
                    _team.set(team := _join(world, None if alone else source, size, stack))
                if world.rank == 0:
                    result = call()
                elif team.crew is not None:
                    team.crew.serve()
        except BaseException as raised:
            error = raised
        finally:
            _team.reset(reset)
        if not alone:
            shared = pkl5.Intracomm(world).bcast((result, sendable(error)), root=0)
            if world.rank:
                result, error = shared
            if not world.allreduce("petsc4py.PETSc" in sys.modules):
                petsc.start_together()
    if error is not None:
        raise error
    return result  # type: ignore[return-value]


def _join(world: Any, source: Any, size: int | None, stack: ExitStack) -> _Team:
    """The team of one call, which `stack` will release."""
    if source is not None:
        crew = stack.enter_context(closing(Crew(world, source, size)))
        return _Team(source, crew.problem, crew)
    from mpi4py.futures import MPICommExecutor

    petsc.start_alone()
    return _Team(executor=stack.enter_context(MPICommExecutor(world, root=0, main=False)))


if _others_serve():  # before the script goes on to import DOLFINx
    petsc.start_alone()
