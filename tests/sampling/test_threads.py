"""Shortcuts keep BLAS on one thread: a second would spin, and change the rounding."""

import pytest
from draft_cases import heat
from linear_cases import Transport
from threadpoolctl import ThreadpoolController

import rom
from rom.fenics.solvers.chord import Ruler
from rom.reduction.space import Space


@pytest.mark.parametrize(
    ("make", "kind", "name"),
    [(heat, Ruler, "plain"), (lambda: Transport().waves(), Space, "expand")],
    ids=["drafts", "projected"],
)
def test_a_shortcut_takes_one_of_two_threads(monkeypatch, make, kind, name):
    problem, method, seen = make(), getattr(kind, name), set()
    blas = ThreadpoolController().select(user_api="blas")

    def watched(*arguments):
        seen.update(library.num_threads for library in blas.lib_controllers)
        return method(*arguments)

    monkeypatch.setattr(kind, name, watched)
    monkeypatch.setattr("rom.reduction.tuning.FEWEST_UNKNOWNS", 0)
    with blas.limit(limits=2):
        rom.build(problem, 1e-2)
    assert seen == {1}
