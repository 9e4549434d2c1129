"""Work that all ranks of a distributed mesh do step by step, with one of them deciding."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from typing import Any, TypeVar

from rom.problem.ranks import Ranks, meet, sendable

_In = TypeVar("_In")
_Out = TypeVar("_Out")
_Result = TypeVar("_Result")


class Lockstep:
    """The ranks that evaluate an output together. Until `join` it is this process alone."""

    def __init__(self) -> None:
        self._ranks: Ranks | None = None

    def join(self, comm: Any, stack: ExitStack) -> None:
        """Work with the ranks of `comm`, until `stack` is left."""
        meet(comm)
        own = comm.Dup()
        stack.callback(own.Free)
        self._ranks = Ranks(own)

    def share(self, value: Any) -> list[Any]:
        """The small `value` of every rank."""
        return [value] if self._ranks is None else self._ranks.share(value)

    def together(self) -> AbstractContextManager[None]:
        """An exception on one rank is raised on all."""
        return nullcontext() if self._ranks is None else self._ranks.together("An output failed")

    def guarded(self, function: Callable[[_In], _Out]) -> Callable[[_In], _Out]:
        """The function, with each call made `together`."""

        def call(argument: _In) -> _Out:
            with self.together():
                return function(argument)

        return call

    def led(
        self, evaluate: Callable[[_In], _Out], work: Callable[[Callable[[_In], _Out]], _Result]
    ) -> _Result:
        """Return `work(evaluate)` on all ranks, where `evaluate` fails on all or on none.

        The first rank alone runs `work`, and the others evaluate with it. If each ran an adaptive
        algorithm, one that rounds differently would stop early, and the others would wait for ever.
        """
        if self._ranks is None:
            return work(evaluate)
        comm = self._ranks.comm
        if not self._ranks.leads:
            while (message := comm.bcast(None))[0] == "evaluate":
                with suppress(Exception):  # the leader has it too, and decides what follows
                    evaluate(message[1])
            if message[0] == "error":
                raise message[1]
            return message[1]

        def everywhere(argument: _In) -> _Out:
            comm.bcast(("evaluate", argument))
            return evaluate(argument)

        try:
            result = work(everywhere)
        except BaseException as error:
            comm.bcast(("error", sendable(error)))
            raise
        return comm.bcast(("result", result))[1]
