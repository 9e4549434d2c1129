import signal
import sys

import numpy as np
import pytest
from sampled import BOX, MPIEXEC, Iterative, field, finish, points, run, start, wait_until

import rom

pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="needs MPI")
RANKS = (MPIEXEC, "-n", "3", sys.executable)

HEADER = """
import threading
from sampled import *
from rom.execution.mpi import is_root, on_root

def algorithm(problem, **options):
    call = lambda: run(problem, **options)[0]
    return call() if "workers" in options else on_root(call, problem)

def record(text):
    Path(f"{os.getpid()}.txt").write_text(str(text))
"""


def records(folder):
    return sorted(path.read_text() for path in folder.glob("*.txt"))


@pytest.mark.parametrize("module", [(), ("-m", "mpi4py.futures")])
def test_ranks_give_the_serial_result(module, tmp_path):
    source = """
assert "mpi4py.futures" in sys.orig_argv or "mpi4py" not in sys.modules
for _ in range(2):
    np.save(f"{os.getpid()}.npy", algorithm(Iterative(0.002)))
options = dict(grid=5, iterations=2, validation=10)
rom.tucker_abc(rom.Problem(field, BOX), store="s.db", **options).save("model.rom")
record(is_root())
"""
    status, _, err = finish(start(tmp_path, HEADER + source, *RANKS, *module))
    assert (status, err) == (0, "")
    assert records(tmp_path) == (["True"] if module else ["False", "False", "True"])
    found, exact = [np.load(path) for path in tmp_path.glob("*.npy")], run(Iterative)[0]
    assert len(exact) == 135 and exact.any(axis=1).all()
    np.testing.assert_array_equal(found, [exact] * (1 if module else 3), strict=True)
    serial = rom.tucker_abc(rom.Problem(field, BOX), grid=5, iterations=2, validation=10)
    np.testing.assert_array_equal(rom.load(tmp_path / "model.rom")(points(5)), serial(points(5)))


SHORTCUTS = """
import rom
from draft_cases import heat
from linear_cases import Transport
from rom.adaptive import tuning
from rom.reduction import tuning as reduction

reduction.FEWEST_UNKNOWNS, tuning.CHEAP_BATCH = 0, 24
for name, make in ("drafts", heat), ("projected", lambda: Transport().waves()):
    model = rom.build(make(), 1e-2)
    if is_root():
        model.save(f"{name}-{HOW}.rom")
"""


def test_ranks_give_the_serial_model_from_drafts_and_from_galerkin_solves(tmp_path):
    for launcher, name in ((sys.executable,), "serial"), (RANKS, "ranks"):
        source = f"HOW = {name!r}{HEADER}{SHORTCUTS}"
        assert finish(start(tmp_path, source, *launcher))[0] == 0
    for name in "drafts", "projected":
        serial, ranks = (rom.load(tmp_path / f"{name}-{how}.rom") for how in ("serial", "ranks"))
        assert serial.report.factorisations < serial.report.solves / 2
        assert bool(ranks.report.reduced_solves) == (name == "projected")
        np.testing.assert_array_equal(ranks.samples, serial.samples)
        np.testing.assert_array_equal(ranks(serial.samples), serial(serial.samples))


def test_each_rank_solves_its_own_problem_and_all_raise_the_same_error(tmp_path):
    source = """
lock, calls = threading.Lock(), []

def solve(mu):
    with lock:
        calls.append(time.sleep(0.002))
    return field(mu) * (np.nan if mu[0] == points(90, 1)[50, 0] else 1)

try:
    algorithm(rom.Problem(solve, BOX))
except rom.SolveError as error:
    outcome = f"{is_root()} {bool(calls)} {error}"
try:
    algorithm(Iterative, store="no/s.db")
except rom.InputError:
    outcome += " and no store"
try:
    algorithm(lambda: {0: Iterative(), 1: Iterative()}[sys.modules["mpi4py.MPI"].COMM_WORLD.rank])
except KeyError:
    record(outcome)
if is_root():
    print(algorithm(Iterative, workers=2).shape[0])
"""
    assert finish(start(tmp_path, HEADER + source, *RANKS)) == (0, "135\n", "")
    lines = records(tmp_path)
    assert [line.split()[:2] for line in lines] == [["False", "True"]] * 2 + [["True", "False"]]
    assert all(f"a={points(90, 1)[50, 0]}" in line and "no store" in line for line in lines)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_every_rank(number, tmp_path):
    source = """
def solve(mu):
    Path("busy").touch()
    time.sleep(0.3)
    return field(mu)

try:
    algorithm(rom.Problem(solve, BOX), store="s.db")
except BaseException as error:
    record(type(error).__name__)
"""
    process = start(tmp_path, HEADER + source, *RANKS)
    try:
        wait_until((tmp_path / "busy").exists)
    finally:
        process.send_signal(number)
    finish(process, 15)
    expected = "KeyboardInterrupt" if number == signal.SIGINT else "Terminated"
    assert records(tmp_path) == [expected] * 3


@pytest.mark.parametrize("module", [(), ("-m", "mpi4py.futures")])
def test_dolfinx_may_be_imported_by_some_ranks_alone(module, tmp_path):
    source = """
def cells(mu):
    import meshes
    return [meshes.square(2).topology.index_map(2).size_local]

def once(problem):
    with Sampler(problem) as sampler:
        return sampler.basis.expand(sampler.sample(points(1)))

problem = rom.Problem(cells, BOX)
found = on_root(lambda: once(problem), problem)
record(round(found.item()) == cells(None)[0] == 8)
"""
    assert finish(start(tmp_path, HEADER + source, *RANKS, *module), 60) == (0, "", "")
    assert records(tmp_path) == ["True"] * (1 if module else 3)
