import numpy as np
import pytest
from scipy import sparse

import rom
from benchmarks.cases import Case, Solves, true_error
from benchmarks.peers import kernels, ours, output, sparse_grids
from benchmarks.peers.curves import Curve, Step
from benchmarks.peers.data import views

X = np.linspace(0, 1, 30)
GRAM = sparse.diags_array(1 + 100 * X**2)


def field(mu):
    return 1 / (1 + mu[0] * X + 0.2 * mu[1] * X**2)


def problem(solve=field):
    return rom.Problem(solve, {"a": (0.1, 1), "b": (0, 1)}, gram=GRAM)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Case.of("rational", problem(), tmp_path_factory.mktemp("cache"), count=32)


def test_solves_are_kept_until_the_problem_changes(tmp_path):
    calls, points = [], np.array([[0.5, 0.5], [0.2, 1.0]])
    counted = problem(lambda mu: calls.append(mu) or field(mu))
    for _ in range(2):
        assert np.array_equal(Solves(counted, tmp_path / "s")(points), list(map(field, points)))
    assert len(calls) == 4  # the two points, and a probe for each opening
    changed = Solves(problem(lambda mu: 2 * field(mu)), tmp_path / "s")
    assert np.array_equal(changed(points)[0], 2 * field(points[0]))


def test_peers_and_models_are_measured_alike_in_the_norm_of_h(case):
    wrong = case.solutions[::-1]
    squares = [np.sum(GRAM.diagonal() * u**2) for u in (wrong - case.solutions, case.solutions)]
    expected = np.sqrt(squares[0] / squares[1])
    assert true_error(lambda points: wrong, case) == pytest.approx(expected)
    logarithmic, plain = views(case)
    assert plain.error(wrong @ plain.dual) == pytest.approx(expected)
    assert np.allclose(logarithmic.sample(logarithmic.test_points), plain.expected)


def test_solves_for_a_target():
    stopped_by_truth = Curve("", [Step(100, 1e-2), Step(400, 1e-4)])
    assert [stopped_by_truth.solves_for(t) for t in (1e-1, 1e-3, 1e-5)] == [100, 200, None]
    asked = Curve("", [Step(100, 5e-4, 1e-2), Step(400, 2e-3, 1e-3)])
    assert [asked.solves_for(t) for t in (1e-2, 1e-3)] == [100, None]
    assert "| 100 | not reached: 2.0e-3 at 400 |" in output.table({"p": {"m": [asked]}})


@pytest.mark.parametrize(
    ("method", "package"),
    [
        (ours.build, "rom"),
        (ours.tucker_abc, "rom"),
        (kernels.pod_rbf, "scipy"),
        (kernels.pymor, "pymor"),
        (sparse_grids.local_polynomials, "Tasmanian"),
        (sparse_grids.global_polynomials, "Tasmanian"),
    ],
)
def test_every_method_approximates_a_smooth_field(case, method, package, tmp_path):
    pytest.importorskip(package)
    curves = method(case, 300)
    assert min(curve.solves_for(1e-3) or np.inf for curve in curves) <= 300
    output.plot({"p": {"m": curves}}, ["m"], tmp_path / "peers.png")
    assert (tmp_path / "peers.png").read_bytes().startswith(b"\x89PNG")
