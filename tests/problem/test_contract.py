"""A request gives a snapshot or a failure, and the sampler needs no more of a solver than that."""

import pickle

import numpy as np
import pytest
from sampled import BOX, field, points

import rom
from rom.problem.black_box import BlackBox
from rom.problem.contract import Failure, Request, Snapshot, Structure
from rom.problem.space import Block, Space
from rom.sampling.sampler import Sampler

POINT = np.array([0.5, 2.0])


class Recorder:
    """A `Solver` that inherits nothing, and keeps its requests."""

    accuracy = 1e-9

    def __init__(self, reply=None, *, takes_guess=False, mesh="coarse"):
        self.reply = reply or (lambda point: Snapshot(field(point), self.accuracy))
        self.takes_guess, self.mesh = takes_guess, mesh
        self.structure = None if reply else Structure()
        self.requests = []

    def solve(self, request):
        self.requests.append(request)
        return self.reply(request.point)

    def fingerprint(self):
        return {"mesh": self.mesh}


class Posed(rom.Problem):
    """A problem that can be solved through the contract alone."""

    def __init__(self, solver):
        super().__init__(lambda mu: pytest.fail("the engine went round the contract"), BOX)
        self.solver = solver

    def snapshot_solver(self):
        return self.solver


def reply_to(result):
    return BlackBox(lambda mu: result).solve(Request(POINT))


@pytest.mark.parametrize(
    ("result", "kind"),
    [
        ([1, 2], np.float64),
        ((True, False), np.float64),
        (np.array([0.5], np.float32), np.float64),
        (np.array([1, 2j], np.complex64), np.complex128),
    ],
)
def test_numbers_become_a_snapshot_in_double_precision(result, kind):
    snapshot = reply_to(result)
    np.testing.assert_array_equal(snapshot.values, np.array(result, kind), strict=True)
    single = np.asarray(result).dtype in (np.float32, np.complex64)
    assert snapshot.accuracy == (2.0**-23 if single else BlackBox.accuracy)
    assert snapshot.points is None


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (None, "returned None"),
        (["a"], "array of numbers"),
        ([], "shape (0,)"),
        ({}, "empty dict"),
        ({"u": [1], "p": "a"}, "array of numbers"),
        (iter([1, 2]), "times="),
        ([1, np.nan], "NaN"),
        ([1, complex(0, np.inf)], "infinite"),
    ],
)
def test_anything_else_becomes_a_failure_with_a_reason(result, reason):
    failure = reply_to(result)
    assert isinstance(failure, Failure)
    assert reason in failure.reason


def test_a_black_box_shares_no_memory_with_the_engine():
    buffer = np.zeros(2)

    def solve(mu):
        buffer[:], mu[:] = mu, -1
        return buffer

    request = Request(POINT.copy())
    snapshot = BlackBox(solve).solve(request)
    buffer[:] = 0
    assert snapshot.values.tolist() == request.point.tolist() == POINT.tolist()


def test_a_black_box_gets_the_point_alone_whatever_its_arguments_are_called():
    solver = BlackBox(lambda mu, guess=7, accuracy=8, reuse=9: [*mu, guess, accuracy, reuse])
    snapshot = solver.solve(Request(POINT, np.ones(5), 1e-3, True))
    assert snapshot.values.tolist() == [0.5, 2, 7, 8, 9]
    assert (solver.takes_guess, solver.fingerprint()) == (False, None)


def test_a_black_box_shows_its_structure_at_its_first_snapshot():
    solver = BlackBox(lambda mu: mu if mu[0] else None)
    assert isinstance(solver.solve(Request(np.zeros(2))), Failure)
    assert solver.structure is None
    first, second = solver.solve(Request(POINT)), solver.solve(Request(2 * POINT))
    assert first.structure is second.structure is solver.structure
    assert solver.structure.fields == {"u": slice(None)}
    assert solver.structure.blocks[0].space is solver.structure.points is None


def test_a_function_gives_its_own_dofs_its_space_and_its_geometry():
    import meshes

    mesh = meshes.square(2)
    from dolfinx import fem

    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    u.interpolate(lambda x: np.outer([1, 5], np.ones_like(x[0])))
    snapshot = reply_to(u.sub(1))
    np.testing.assert_allclose(snapshot.values, np.full(9, 5.0), strict=True)
    assert isinstance(snapshot.structure.blocks[0].space, Space)
    np.testing.assert_array_equal(snapshot.points.reshape(-1, 2), mesh.geometry.x[:, :2])


def test_a_failure_names_its_point_once():
    error = Failure("it diverged.").error("a=1")
    assert isinstance(error, rom.SolveError)
    assert str(error) == "The solver failed at a=1: it diverged."
    assert str(Failure(str(error)).error("a=1")) == str(error)


def test_a_snapshot_can_be_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(reply_to([1, 2j])))
    assert (copy.values.tolist(), copy.structure.fields) == ([1, 2j], {"u": slice(None)})


@pytest.mark.parametrize("takes_guess", [False, True])
def test_the_sampler_asks_as_the_solver_declares(takes_guess):
    solver, batch = Recorder(takes_guess=takes_guess), points(2)
    with Sampler(Posed(solver)) as sampler:
        sampler.sample(batch[:1])
        found = sampler.basis.expand(sampler.sample(batch, reuse=True))
    np.testing.assert_allclose(found, [field(mu) for mu in batch], atol=1e-8)
    first, second = solver.requests
    np.testing.assert_array_equal([first.point, second.point], batch)
    assert (first.accuracy, first.reuse, first.guess) == (solver.accuracy, False, None)
    assert (second.accuracy, second.reuse) == (solver.accuracy, True)
    if takes_guess:
        np.testing.assert_allclose(second.guess, field(batch[0]), atol=1e-8)
    else:
        assert second.guess is None


def test_the_sampler_takes_the_structure_and_the_worst_accuracy_from_the_snapshots():
    structure = Structure(blocks=(Block("v", field(POINT).shape),))
    reached = iter([1e-12, 1e-5, 1e-7])
    solver = Recorder(lambda point: Snapshot(field(point), next(reached), structure))
    with Sampler(Posed(solver)) as sampler:
        assert not sampler.structure.blocks
        sampler.sample(points(1))
        assert sampler.accuracy == solver.accuracy
        sampler.sample(points(3))
    assert sampler.structure is structure
    assert sampler.accuracy == 1e-5


@pytest.mark.parametrize("raises", [False, True])
def test_a_failure_and_an_exception_both_name_the_point_and_keep_the_cause(raises):
    cause = ArithmeticError("no root")

    def reply(point):
        if raises:
            raise cause
        return Failure("no root", cause)

    with (
        Sampler(Posed(Recorder(reply))) as sampler,
        pytest.raises(rom.SolveError, match=r"at a=0\.5, b=2\.0: .*no root") as caught,
    ):
        sampler.sample(POINT[None])
    assert caught.value.__cause__ is cause
    assert sampler.solves == sampler.new_solves == 0


def test_a_store_knows_a_solver_by_its_fingerprint(tmp_path):
    def requests(solver):
        with Sampler(Posed(solver), store=tmp_path / "s.db") as sampler:
            sampler.sample(points(3))
        return len(solver.requests)

    assert (requests(Recorder()), requests(Recorder())) == (3, 0)
    with pytest.raises(rom.InputError, match="differs in: mesh"):
        requests(Recorder(mesh="fine"))


def test_the_budget_counts_distinct_points_and_refuses_a_batch_whole():
    solver, batch = Recorder(), points(6)
    with Sampler(Posed(solver), max_solves=5) as sampler:
        sampler.sample(batch[[0, 1, 2, 0, 1, 2]])
        with pytest.raises(rom.InputError, match="max_solves is 5"):
            sampler.sample(batch)
        assert (len(solver.requests), sampler.remaining) == (3, 2)
        sampler.sample(batch[:5])
        assert len(sampler.sample(batch[:5])) == 5
    assert (len(solver.requests), sampler.remaining) == (5, 0)


def test_stored_solves_count_against_the_budget_so_that_a_resumed_run_is_the_same(tmp_path):
    for new in (4, 0):
        with Sampler(Posed(Recorder()), store=tmp_path / "s.db", max_solves=5) as sampler:
            sampler.sample(points(4))
        assert (sampler.new_solves, sampler.remaining) == (new, 1)


def test_a_build_reaches_the_solver_through_the_contract_and_within_the_budget():
    solver = Recorder()
    with pytest.warns(rom.RomWarning, match="max_solves"):
        model = rom.build(Posed(solver), tol=1e-7, max_solves=60)
    assert 0 < len(solver.requests) == model.report.solves <= 60
    np.testing.assert_array_equal([request.point for request in solver.requests], model.samples)
