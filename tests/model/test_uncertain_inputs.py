"""Models of distributions and choices, against closed forms and SALib."""

import numpy as np
import pytest
from scipy import stats

import rom

X = np.linspace(0, 1, 20)
DENSITY = {"steel": 7.8, "tin": 5.7, "oak": 0.7}


def product(mu):
    return mu[0] * DENSITY[mu[1]] * np.sin(mu[2] * X) + mu[3] * X


@pytest.fixture(scope="module")
def problem():
    parameters = {
        "k": stats.lognorm(0.3),
        "material": rom.Choice(DENSITY.keys(), probabilities=[0.5, 0.3, 0.2]),
        "n": rom.Choice([1, 2, 5]),
        "z": stats.norm(),
        "g": rom.Choice([9.81]),
    }
    return rom.Problem(product, parameters)


@pytest.fixture(scope="module")
def model(problem):
    return rom.build(problem, tol=1e-4)


def error(model, solve, points):
    exact = np.array([solve(point) for point in points])
    return np.linalg.norm(model(points) - exact) / np.linalg.norm(exact)


POINTS = [[k, m, n, k - 1, 9.81] for k in (0.7, 1.4) for m in DENSITY for n in (1, 2, 5)]


@pytest.mark.parametrize(
    "laws",
    [
        (stats.norm(2, 1), stats.norm(-1, 0.5), stats.norm(0, 2)),
        (stats.lognorm(1), stats.lognorm(0.3, scale=2), stats.lognorm(0.5)),
        (stats.beta(2, 5), stats.beta(0.5, 0.5), stats.beta(3, 1)),
        (stats.randint(1, 5), stats.binom(6, 0.3), stats.poisson(2)),
        (stats.lognorm(0.5), stats.randint(1, 4), stats.beta(2, 2, scale=9)),
    ],
    ids=["normal", "lognormal", "beta", "discrete", "mixed"],
)
def test_moments_and_indices_match_closed_forms(laws):
    problem = rom.Problem(lambda mu: mu[0] * mu[1] + mu[2], dict(zip("abc", laws, strict=True)))
    model = rom.build(problem, tol=3e-4)
    (ma, mb, mc), (va, vb, vc) = np.transpose([law.stats() for law in laws])
    first = np.array([va * mb**2, vb * ma**2, vc])
    variance = first.sum() + va * vb
    total = first + va * vb * np.array([1, 1, 0])
    indices = model.sobol()
    found = model.mean() / (ma * mb + mc) - 1, model.variance() / variance - 1
    misses = np.r_[*found, indices.first - first / variance, indices.total - total / variance]
    print(f"{model.report.solves} solves, largest miss {abs(misses).max():.0e}")
    assert abs(misses).max() < 1e-3


def borehole(mu):
    rw, r, Tu, Hu, Tl, Hl, L, Kw = mu
    log = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log * (1 + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def test_the_borehole_function_agrees_with_salib():
    pytest.importorskip("SALib")
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as design

    ranges = {"Tu": (63070, 115600), "Hu": (990, 1110), "Tl": (63.1, 116), "Hl": (700, 820)}
    ranges |= {"L": (1120, 1680), "Kw": (9855, 12045)}
    laws = {"rw": stats.norm(0.1, 0.0161812), "r": stats.lognorm(1.0056, scale=np.exp(7.71))}
    model = rom.build(rom.Problem(borehole, laws | ranges), tol=1e-3)
    theirs = {
        "num_vars": 8,
        "names": [*laws, *ranges],
        "bounds": [(0.1, 0.0161812), (7.71, 1.0056), *ranges.values()],
        "dists": ["norm", "lognorm", *["unif"] * 6],
    }
    points = design.sample(theirs, 2**13, calc_second_order=False, seed=1)
    flows = borehole(points.T)
    found = analysis.analyze(theirs, flows, calc_second_order=False, seed=1)
    ours = model.sobol()
    misses = abs(np.r_[ours.first - found["S1"], ours.total - found["ST"]])
    widths = np.r_[found["S1_conf"], found["ST_conf"]]
    print(f"{model.report.solves} solves against {len(points)}, largest miss {misses.max():.0e}")
    print(f"Outside SALib's intervals by {(misses - widths)[misses > widths]}")
    # An index is not resolved below the model's squared error, as a share of the variance.
    assert (misses <= widths + model.report.tol**2 * np.mean(flows**2) / flows.var()).all()


def test_a_linear_model_is_exact_far_into_the_tails():
    laws = {"a": stats.norm(10, 1), "b": stats.beta(0.5, 5)}
    model = rom.build(rom.Problem(lambda mu: [3 * mu[0] - mu[1], mu[1]], laws), tol=1e-7)
    points = np.array([[4.01, 0], [10, 0.3], [15.99, 1], [20, 0.999]])
    exact = points @ [[3, 0], [-1, 1]]
    np.testing.assert_allclose(model(points, extrapolate=True), exact, atol=1e-4)
    np.testing.assert_allclose(
        model.jacobian(points, extrapolate=True), [[[3, -1], [0, 1]]] * 4, atol=1e-4
    )


def test_the_reported_error_follows_the_distribution():
    def solve(mu):
        return np.sin(mu[0] * X + mu[1]) / (1 + 0.3 * mu[0] ** 2)

    model = rom.build(rom.Problem(solve, {"a": stats.norm(), "b": stats.norm()}), tol=1e-3)
    true = error(model, solve, np.random.default_rng(0).normal(size=(4000, 2)))
    assert true < 1e-3 and 0.4 < model.report.error / true < 2.5
    assert abs(np.array(model.report.worst_point)).max() < 5


def test_a_bounded_solution_of_a_heavy_tail():
    with pytest.warns(rom.RomWarning, match="heavy"):
        problem = rom.Problem(np.arctan, {"a": stats.cauchy()})
    assert rom.build(problem).variance() == pytest.approx(np.pi**2 / 12, rel=1e-3)


@pytest.mark.parametrize("values", [range(12), list("abcdefghijkl")], ids=["numbers", "names"])
def test_unrelated_choices_are_learnt(values):
    shapes = dict(zip(values, np.random.default_rng(0).normal(size=(12, 2, 20)), strict=True))

    def solve(mu):
        return shapes[mu[0]][0] + shapes[mu[0]][1] * np.exp(mu[1])

    model = rom.build(rom.Problem(solve, {"n": rom.Choice(values), "b": (0, 1)}), tol=1e-3)
    assert max(error(model, solve, [[value, 0.4]]) for value in values) < 3e-3


def test_similar_choices_share_their_solves():
    def solve(mu):
        return 1 / (1 + mu[0] * X / 50 + mu[1])

    model = rom.build(rom.Problem(solve, {"n": rom.Choice(range(300)), "b": (0, 1)}), tol=1e-3)
    assert model.report.solves < 150
    assert error(model, solve, [[n, 0.3] for n in range(300)]) < 1e-3


def test_choices_alone():
    table = np.random.default_rng(0).normal(size=(5, 3, 4))
    choices = {"i": rom.Choice(range(5)), "j": rom.Choice(range(3))}
    model = rom.build(rom.Problem(lambda mu: table[int(mu[0]), int(mu[1])], choices))
    assert model.report.converged and model.report.solves == 15
    np.testing.assert_allclose(model.variance(), table.var(axis=(0, 1)), rtol=1e-3)
    with pytest.warns(rom.RomWarning, match="constant"):
        fixed = rom.build(rom.Problem(lambda mu: 2 * mu, {"g": rom.Choice([9.81])}))
    assert fixed(9.81) == pytest.approx(19.62) and fixed.report.solves == 1


def test_a_smooth_table_is_not_solved_in_full():
    def solve(mu):
        return 1 / (1 + mu[0] * X / 9 + mu[1] / 5 + mu[2])

    choices = {
        "i": rom.Choice(range(20)),
        "j": rom.Choice(range(20)),
        "k": rom.Choice([1, 2, 4, 8]),
    }
    model = rom.build(rom.Problem(solve, choices), tol=1e-3)
    assert model.report.solves < 200
    assert error(model, solve, [[i, 19 - i, k] for i in range(20) for k in (1, 4)]) < 2e-3


def test_only_choices_are_solved_and_evaluated(model, problem):
    assert error(model, product, POINTS) < 3e-4
    assert set(model.samples[:, 2]) == {1, 2, 5} and set(model.samples[:, 4]) == {9.81}
    for call in model, model.jacobian, model.encode, model.plot:
        with pytest.raises(rom.InputError, match=r"n=3.0 is not one of the choices \{1, 2, 5\}"):
            call([1, "tin", 3, 0, 9.81], extrapolate=True)
    with pytest.raises(rom.InputError, match="'lead' is not one"):
        problem.solve([1, "lead", 2, 0, 9.81])


def test_a_choice_has_no_derivative(model):
    jacobian = model.jacobian([1.2, "tin", 2, 0.5, 9.81])
    np.testing.assert_allclose(jacobian[:, [0, 3]].T, [5.7 * np.sin(2 * X), X], atol=5e-3)
    assert np.isnan(jacobian[:, [1, 2, 4]]).all()


def test_calibration_finds_choices_and_values_in_a_tail(model):
    truth = {"k": 1.3, "material": "tin", "n": 5, "z": 3.5, "g": 9.81}
    data = product(list(truth.values()))
    with pytest.warns(rom.RomWarning, match="determine k, material:"):  # only their product shows
        model.calibrate(data, noise=0.01)
    fit = model.calibrate(data, noise=0.01, fixed={"material": "tin"})
    np.testing.assert_allclose(fit.parameters, [1.3, 1, 5, 3.5, 9.81], rtol=1e-3)
    assert "tin" in str(fit)
    jacobian = np.c_[5.7 * np.sin(5 * X), X] / 0.01
    expected = np.zeros((5, 5))
    expected[np.ix_([0, 3], [0, 3])] = np.linalg.inv(jacobian.T @ jacobian)
    np.testing.assert_allclose(fit.covariance, expected, rtol=1e-2)
    alone = model.calibrate(data, noise=0.01, fixed={"k": 1.3, "z": 3.5})
    assert alone.values == truth


def test_outputs_get_names(model):
    def specific(u, mu):
        return (u[-1] - mu[3]) / DENSITY[mu[1]]

    both = model.output({"end": np.eye(20)[-1:], "specific": specific}, tol=1e-3)
    sine = np.sin([1, 2, 5]).mean() * stats.lognorm(0.3).mean()
    np.testing.assert_allclose(both.mean(), [5.75 * sine, sine], rtol=3e-3)


def test_check_and_refine(model, problem):
    # The error lies far out in the tails, so a few dozen solves give only its order.
    found = model.check(problem, solves=1000, seed=0).error
    assert found <= model.report.tol and 0.2 < found / model.report.error < 5

    def finer(mu):
        return product(mu).repeat(2)

    refined = model.refine(rom.Problem(finer, problem.parameters), tol=1e-3)
    assert error(refined, finer, POINTS) < 1e-3


@pytest.mark.parametrize("basis", ["spline", "chebyshev"])
def test_tucker_abc(model, problem, basis):
    cross = rom.tucker_abc(problem, grid=20, iterations=4, basis=basis, validation=40)
    assert error(cross, product, POINTS) < 1e-3
    np.testing.assert_allclose(cross.sobol().total, model.sobol().total, atol=1e-3)


def test_a_saved_model_is_the_same(model, problem, tmp_path):
    model.save(tmp_path / "m.rom")
    loaded = rom.load(tmp_path / "m.rom")
    loaded.parameters.require_same(problem.parameters)
    np.testing.assert_array_equal(loaded(POINTS), model(POINTS))
    np.testing.assert_array_equal(loaded.variance(), model.variance())


def test_pictures_name_the_choices(model):
    assert "material=tin,n=2" in "".join(model.plot().get_suptitle().split())
    ticks = {t.get_text() for axes in rom.plots.samples(model).axes for t in axes.get_xticklabels()}
    assert set(DENSITY) <= ticks


def test_the_command_line_takes_names(model, tmp_path, capsys):
    from rom.cli import main

    model.save(path := str(tmp_path / "m.rom"))
    words = ["eval", path, "k=1", "n=2", "z=0", "g=9.81", "--out", str(tmp_path / "u.npy")]
    assert main([*words, "material=oak"]) == 0 and main(["info", path]) == 0
    np.testing.assert_allclose(np.load(tmp_path / "u.npy"), model([1, "oak", 2, 0, 9.81]))
    assert "k ~ lognorm(0.3) in [0.165408, 6.04567], material in {steel," in capsys.readouterr().out
    (table := tmp_path / "points.csv").write_text("k,material,n,z,g\n1,tin,5,0,9.81\n")
    assert main(["eval", path, "--points", str(table), *words[-2:]]) == 0
    np.testing.assert_allclose(np.load(tmp_path / "u.npy"), model([[1, "tin", 5, 0, 9.81]]))
    assert main([*words, "material=lead"]) != 0
    assert "not one of the choices {steel, tin, oak}" in capsys.readouterr().err
