"""One solve, in the calling process or on a worker."""

import os
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from rom.errors import SolveError
from rom.problem.problem import Problem, ProblemSource, as_problem, result_fault
from rom.problem.space import Geometry, Space
from rom.sampling import petsc
from rom.sampling.parcel import FACTORY_REMEDY, unpack
from rom.sampling.signals import reclaim_signals

_Result = TypeVar("_Result")

_COMPILER_WAITS = 8

#: Problems or factories that are in this process already, by the token of their run.
sources: dict[str, ProblemSource] = {}

#: Problems keep state between solves, so each thread has its own.
_local = threading.local()
#: PETSc and the form compiler are not thread-safe.
_petsc = threading.RLock()


@dataclass
class Reply:
    """The outcome of a solve: a vector, or else a failure."""

    vector: np.ndarray = field(default_factory=lambda: np.empty(0))
    seconds: float = 0.0
    space: Space | None = None
    geometry: Geometry | None = None
    failure: str | None = None
    #: The exception behind the failure. From a worker it is the text of the traceback.
    cause: BaseException | None = None


class WorkerTraceback(Exception):
    """Carries a worker's traceback, since not every exception can be pickled."""


@dataclass
class Task:
    """A solve for a worker.

    Attributes:
        number: Counts the tasks of the run, from 1.
        token: Names the run, and with it the problem.
        identity: What the worker's problem must agree on.
        origin: The calling process, whose thread counts are not the worker's to change.
        parcel: The pickled problem, sent only until the workers have it.
    """

    number: int
    token: str
    identity: Mapping[str, str]
    origin: tuple[str, int]
    point: np.ndarray
    guess: np.ndarray | None
    reuse: bool
    wants_space: bool
    parcel: bytes | None = None


def this_process() -> tuple[str, int]:
    """Tells this process from any other of a cluster."""
    return socket.gethostname(), os.getpid()


def identity(problem: Problem) -> dict[str, str]:
    """What two problems share if their snapshots are interchangeable."""
    return {**(problem._fingerprint() or {}), "parameter names": repr(problem.parameters.names)}


def differences(one: Mapping[str, str], other: Mapping[str, str]) -> str:
    """List the aspects in which two identities differ."""
    return ", ".join(key for key in {**one, **other} if one.get(key) != other.get(key))


def patiently(call: Callable[[], _Result]) -> _Result:
    """Try again while another worker compiles the same form: FFCx itself waits only 10 s."""
    for _ in range(_COMPILER_WAITS):
        try:
            return call()
        except TimeoutError as error:
            if "JIT compilation" not in str(error):
                raise
    return call()


def solve(problem: Problem, point: np.ndarray, guess: np.ndarray | None, reuse: bool) -> Reply:
    """Solve and time one point, and turn any failure into a reply."""
    modules, start = len(sys.modules), time.perf_counter()
    try:
        vector = np.asarray(patiently(lambda: problem._solve(point.copy(), guess, reuse)))
    except SolveError as error:
        return Reply(failure=str(error), cause=error)
    except Exception as error:
        return Reply(failure=f"it raised {type(error).__name__}: {error}", cause=error)
    seconds = time.perf_counter() - start
    if len(sys.modules) != modules:
        reclaim_signals()
    if fault := result_fault(vector):
        return Reply(failure=fault)
    vector = np.array(vector, complex if vector.dtype.kind == "c" else float)
    return Reply(vector, seconds, geometry=problem._geometry())


def set_up(token: str, make: Callable[[], ProblemSource], *, limit: int | None) -> None:
    """Make this thread's problem for a run, and limit the threads of what that has loaded."""
    problems = vars(_local).setdefault("problems", {})
    while len(problems) > 1:  # the workers of a cluster outlive many runs
        del problems[next(iter(problems))]
    with _petsc:
        petsc.start_alone()
        problem = patiently(lambda: as_problem(make()))
        problems[token] = problem, identity(problem)
        if limit:
            from threadpoolctl import threadpool_limits

            threadpool_limits(limit)


def forget(token: str) -> None:
    """Drop what this thread holds of a finished run."""
    sources.pop(token, None)
    vars(_local).get("problems", {}).pop(token, None)


def run(task: Task) -> Reply | None:
    """Do a task on a worker. None asks for it again, with the parcel."""
    try:
        reply = _attempt(task)
    except SystemExit as error:
        reply = Reply(failure=f"it called sys.exit({error.code!r}).", cause=error)
    if reply is not None and reply.cause is not None:
        reply.cause = WorkerTraceback("\n" + "".join(traceback.format_exception(reply.cause)))
    return reply


def _attempt(task: Task) -> Reply | None:
    if task.token not in vars(_local).get("problems", {}):
        if task.parcel is None and task.token not in sources:
            return None
        try:
            set_up(
                task.token,
                lambda: sources.get(task.token) or unpack(task.parcel or b""),
                limit=None if task.origin == this_process() else 1,
            )
        except Exception as error:
            return Reply(
                failure=f"a worker could not set the problem up ({type(error).__name__}: {error})."
                f" Workers need the same packages and files. {FACTORY_REMEDY}",
                cause=error,
            )
    problem, found = _local.problems[task.token]
    if aspects := differences(found, task.identity):
        return Reply(
            failure=f"a worker's problem differs from the caller's in: {aspects}. "
            "Make the same problem in every process, from the same files and without randomness."
        )
    with _petsc if len(found) > 1 else nullcontext():  # only DOLFINx problems have fingerprints
        reply = solve(problem, task.point, task.guess, task.reuse)
    if task.wants_space and problem._returned_space is not None:
        with _petsc:
            reply.space = problem._space()
    return reply
