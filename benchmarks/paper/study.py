"""The state of a reproduction: one tensor in memory at a time, and the runs made on each."""

from dataclasses import dataclass, field
from pathlib import Path

from tqdm import trange

from benchmarks.paper.cases import Case, Scale
from benchmarks.paper.runs import Iterate, Options, run
from benchmarks.paper.solving import Map
from benchmarks.paper.tensor import Origin, Tabulated, tabulate


@dataclass
class Study:
    """Makes tensors and runs on demand, so that tables can be chosen one by one.

    Attributes:
        scale: The sizes.
        mode: "exact" or "quick".
        cache: The folder that keeps the solves.
        apply: The map that solves.
        origins: How each tensor so far was made.
    """

    scale: Scale
    mode: str
    cache: Path
    apply: Map
    origins: dict[Case, Origin] = field(default_factory=dict)
    _held: Tabulated | None = None
    _runs: dict[tuple[Case, Options, int], list[Iterate]] = field(default_factory=dict)

    def tensor(self, case: Case) -> Tabulated:
        """The tensor of a case. Keep it no longer than until the next call: it may take 1 GB."""
        if self._held is None or self._held.origin.case != case:
            self._held = None
            self._held = tabulate(case, self.mode, self.cache, self.apply)
            self.origins[case] = self._held.origin
        return self._held

    def runs(self, case: Case, options: Options, count: int) -> list[list[Iterate]]:
        """The runs with the seeds from 0 to `count` - 1."""
        for seed in trange(count, desc=f"{case.name}: TuckerABC", leave=False, disable=None):
            if (case, options, seed) not in self._runs:
                self._runs[case, options, seed] = run(self.tensor(case), options, seed)
        return [self._runs[case, options, seed] for seed in range(count)]
