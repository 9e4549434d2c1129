"""The MPI ranks of a run, in groups that each solve together. Rank 0 gives the orders."""

import pickle
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from rom.errors import InputError, SolveError
from rom.execution import modes, petsc, worker
from rom.execution.signals import reclaim_signals
from rom.execution.worker import Reply
from rom.problem.contract import Failure, Request, Snapshot
from rom.problem.dolfinx_internals import watching_meshes
from rom.problem.problem import as_problem, made_on
from rom.problem.ranks import Ranks, sendable, wait_until
from rom.problem.renumbering import numbering

#: The name under which ranks that solve alone hold their problem.
TOKEN = "rank"
#: Ranks that need no other repeat a solve within this multiple of its time, plus these seconds.
_SLOWER, _SLACK_SECONDS = 2, 1.0


class Order(NamedTuple):
    """A solve for one group. Without a request, it ends the run."""

    request: Request | None = None
    wants_structure: bool = True
    trial: bool = False


class Answer(NamedTuple):
    """A group's reply, and the digest of the numbering of its dofs."""

    reply: Reply
    numbering: str | None = None


class Crew:
    """Every rank has one. Making it is a collective call, which runs a factory on all of them.

    Args:
        world: All ranks.
        source: The problem or its factory.
        size: The ranks in a group, whose communicator the factory gets. By default there is one
            group, unless the problem turns out to need no more than one rank.

    Attributes:
        leaders: The first rank of each group.
        settled: Whether it is known how the problem is to be solved. A `trial` shows that.
        apart: Whether the ranks other than rank 0 each solve alone, as workers of an executor.
    """

    def __init__(self, world: Any, source: Any, size: int | None) -> None:
        self._world, self._given, self.size = world, size, size or world.size
        self.leaders = range(0, world.size, self.size)
        self.wire = _split(world.size, "orders")
        self._all = Ranks(_split(world.size, "all"))
        self._group = Ranks(_split(self.size, "group"))
        self._sent: list[tuple[Any, bytes]] = []
        self._numbering: str | None = None
        self._stack = ExitStack()
        self._executor: Any = None
        comm = None if size is None else _split(size, "solver")
        with self._all.together("Setting the problem up failed"):
            before = [] if comm is None else modes.meshes()
            self.problem = worker.patiently(
                lambda: as_problem(source) if comm is None else made_on(source, comm)
            )
            reclaim_signals()
            self._solver = self.problem.snapshot_solver()
            self.settled, self.apart = self._first_look(before)
        if len(self.leaders) > 1:
            petsc.start_alone()

    def serve(self) -> None:
        """Follow the orders of rank 0 until it ends the run."""
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            while not self.apart and (order := self._next_order()).request is not None:
                answer = self._carry_out(order)
                if self._group.leads and not order.trial:
                    self.send(0, answer)
        if self.apart:
            self.executor()

    def solve(self, order: Order) -> Answer:
        """On rank 0: solve with its own group, or with all ranks in a trial."""
        for leader in self.leaders[1:] if order.trial else ():
            self.send(leader, order)
        return self._carry_out(self._announce(order))

    def executor(self) -> Any:
        """The other ranks as workers. On them this returns only at the end of the run."""
        if self._executor is None:
            from mpi4py.futures import MPICommExecutor

            petsc.start_alone()
            if self._world.rank:
                worker.sources[TOKEN] = self.problem
                self._stack.callback(worker.forget, TOKEN)
            pool = MPICommExecutor(self._world, root=0, main=False)
            self._executor = self._stack.enter_context(pool)
        return self._executor

    def close(self) -> None:
        """End the run, which on rank 0 releases the others."""
        with self._stack:
            if self._world.rank == 0 and self.apart:
                self.executor()
            elif self._world.rank == 0:
                for leader in self.leaders[1:]:
                    self.send(leader, Order())
                self._announce(Order())
            wait_until(lambda: all(request.Test() for request, _ in self._sent))

    def send(self, rank: int, message: Order | Answer) -> None:
        """Do not wait for the other rank, which may be solving."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._sent = [pair for pair in self._sent if not pair[0].Test()]
        self._sent.append((self.wire.Isend(data, rank), data))

    def receive(self, rank: int) -> tuple[Any, bytearray] | None:
        """Begin to receive a rank's next message, if there is one: the request and its buffer."""
        from mpi4py import MPI

        if (message := self.wire.Improbe(rank, status=(status := MPI.Status()))) is None:
            return None
        return message.Irecv(data := bytearray(status.count)), data

    def _next_order(self) -> Order:
        order = Order()
        if self._group.leads:
            wait_until(lambda: self.wire.Iprobe(0))
            request, data = self.receive(0)  # type: ignore[misc]
            wait_until(request.Test)
            order = pickle.loads(data)
        return self._announce(order)

    def _announce(self, order: Order) -> Order:
        wait_until(self._group.comm.Ibarrier().Test)
        return self._group.comm.bcast(order)

    def _carry_out(self, order: Order) -> Answer:
        assert order.request is not None
        reply = self._trial(order.request) if order.trial else self._solved(order.request)
        if isinstance(reply, Snapshot) and reply.structure is not None:
            self._numbering = self._numbering or numbering(reply.structure.blocks)
            reply = reply if order.wants_structure else replace(reply, structure=None)
        return Answer(reply, self._numbering)

    def _solved(self, request: Request) -> Reply:
        """A failure on one rank of the group is one on all."""
        request = replace(request, ranks=self._group if self.size > 1 else None)
        label = self.problem.parameters.label(request.point)
        try:
            with self._group.together(f"The solver failed at {label}"):
                reply = worker.guarded(lambda: worker.solve(self._solver, request))
                if isinstance(reply, Failure):
                    raise SolveError(reply.reason) from reply.cause
        except SolveError as error:
            return Failure(str(error), error.__cause__)
        except BaseException as error:  # such as KeyboardInterrupt, which rank 0 raises again
            return Failure(f"it raised {type(error).__name__}.", sendable(error))
        return reply

    def _first_look(self, before: list[Any]) -> tuple[bool, bool]:
        """Whether the mode is known without a solve, and whether the ranks then solve apart."""
        declared, size = modes.declared_size(self.problem), self.size
        meshed = any(self._all.share(modes.uses_dolfinx()))
        if self._given is None:
            if declared not in (None, 1, size):
                raise InputError(
                    f"The mesh lies on {declared} of the {size} ranks. To solve in groups, pass a "
                    f"function that makes the problem on a communicator, and "
                    f"ranks_per_solve={declared}."
                )
            return (not meshed, not meshed) if declared is None else (True, declared == 1)
        new = [] if declared else [mesh for mesh in modes.meshes() if mesh not in before]
        made = {declared} if declared else modes.sizes(new)
        if known := any(self._all.share(max(made, default=0) >= size or bool(declared))):
            modes.check_groups(size, made, set())
        return known or not meshed, False

    def _trial(self, request: Request) -> Reply:
        """Solve at one point on all ranks, which is safe in every mode, and so find the mode."""
        start = time.monotonic()
        with watching_meshes() as own:
            reply = self._solved(request)
        seconds, self.settled = max(self._all.share(time.monotonic() - start)), True
        made = set().union(*self._all.share(own))
        divided = any(self._all.share(self._group.divided)) or max(made, default=1) > 1
        if divided and self._given is None:
            return reply
        found = set().union(*self._all.share(modes.sizes(modes.meshes())))
        if self._given is not None:
            try:
                modes.check_groups(self.size, made, found)
            except InputError:
                if self._world.rank == 0:  # the others' next order then ends the run
                    raise
        else:
            self.apart = max(found, default=1) == 1 or (
                1 in made | found
                and isinstance(reply, Snapshot)
                and self._manages_without_root(request, seconds)
            )
        return reply

    def _manages_without_root(self, request: Request, seconds: float) -> bool:
        """With both whole and distributed meshes about, see whether the solver waits for rank 0.

        If the others are just slow, all solve together, which is right in either case.
        """
        if self._world.rank:
            worker.guarded(lambda: worker.solve(self._solver, request))
        finished = self._all.comm.Ibarrier().Test
        free = self._world.rank or wait_until(finished, _SLOWER * seconds + _SLACK_SECONDS)
        if not free:
            worker.guarded(lambda: worker.solve(self._solver, request))
        wait_until(finished)
        return all(self._all.share(free))


@cache
def _split(size: int, purpose: str) -> Any:
    """This rank's group of neighbours. They are kept, since MPI has few communicators."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // size)
