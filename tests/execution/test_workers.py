import os
import signal
import sqlite3
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress
from multiprocessing import get_context

import numpy as np
import psutil
import pytest
from sampled import BOX, Iterative, field, finish, points, run, start, wait_until
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info

import rom
from rom.execution.runners import Remote
from rom.problem.contract import Request
from rom.sampling.recheck import WITNESSES
from rom.sampling.sampler import Sampler


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as local, local.get_client() as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        yield executor


@pytest.fixture(params=["workers", "threads", "processes", "dask"])
def options(request):
    if request.param == "workers":
        yield {"workers": 3}
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as executor:
            yield {"executor": executor}
    elif request.param == "dask":
        yield {"executor": request.getfixturevalue("cluster").get_executor()}
    else:
        yield {"executor": request.getfixturevalue("processes")}


def values(problem, batch, **options):
    with Sampler(problem, **options) as sampler:
        return sampler.basis.expand(sampler.sample(batch))


def assert_solves(found, exact):
    """Equal but for the basis, which drops what lies below 1e-13 of a snapshot's norm."""
    exact = np.array(exact, dtype=float)
    assert found.shape == exact.shape and exact.size
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-10 * abs(exact).max())


def stored(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT count(*) FROM snapshots").fetchone()[0]


def test_workers_and_the_order_of_arrival_change_no_bit(options):
    found, sampler = run(Iterative(pause=0.003), **options)
    np.testing.assert_array_equal(found, run(Iterative)[0])
    assert len(found) == sampler.new_solves == 135
    assert found.any(axis=1).all()


def test_a_round_that_is_begun_is_solved_whole_while_the_engine_is_away(tmp_path):
    def solve(mu):
        (tmp_path / mu.tobytes().hex()).touch()
        return field(mu)

    unit = np.random.default_rng(1).random((30, 2))
    with Sampler(rom.Problem(solve, BOX), workers=2) as sampler:
        sampler.sample(points(1))
        sampler.begin(unit, None)
        wait_until(lambda: len(list(tmp_path.iterdir())) == 31)
        exact = [field(mu) for mu in sampler.parameters.from_unit(unit)]
        assert_solves(sampler.basis.expand(sampler.sample_unit(unit)), exact)
        assert sampler.new_solves == 31


def test_each_worker_sets_a_heavy_problem_up_once(options, tmp_path):
    ballast = np.ones(10_000)

    def factory():
        with (tmp_path / "log").open("a") as log:
            log.write(f"{os.getpid()} {threading.get_ident()}\n")
        owner = threading.get_ident()
        return rom.Problem(lambda mu: [ballast[0], owner == threading.get_ident()], BOX)

    assert_solves(values(factory, points(40), **options), np.ones((40, 2)))
    made = (tmp_path / "log").read_text().splitlines()
    assert 2 <= len(made) == len(set(made)) <= 4


def test_a_failure_on_a_worker_names_the_point_and_keeps_the_rest(options, tmp_path):
    batch = points(12)

    class Odd(Exception):
        def __init__(self, first, second):  # cannot be unpickled
            super().__init__("diverged")

    def solve(mu):
        if mu[0] == batch[8, 0]:
            time.sleep(0.2)
            raise Odd(1, 2)
        return field(mu)

    with Sampler(rom.Problem(solve, BOX), store=tmp_path / "s.db", **options) as sampler:
        with pytest.raises(rom.SolveError, match=f"a={batch[8, 0]}.*Odd: diverged") as caught:
            sampler.sample(batch)
        found = sampler.basis.expand(sampler.sample(batch[9:]))
    assert_solves(found, [field(mu) for mu in batch[9:]])
    assert str(caught.value.__cause__).count(", in solve") == 3  # worker, adapter and user
    assert 7 <= stored(tmp_path / "s.db") <= 11


def test_a_solve_that_is_running_at_a_failure_is_finished_and_kept(options, tmp_path):
    def solve(mu):
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            (tmp_path / "second").touch()
            wait_until((tmp_path / "failed").exists)
            time.sleep(0.5)
            return field(mu)
        with suppress(AssertionError):  # Dask may queue both on one worker
            wait_until((tmp_path / "second").exists, 5)
        (tmp_path / "failed").touch()
        raise ValueError("diverged")

    with pytest.raises(rom.SolveError, match="diverged"):
        values(rom.Problem(solve, BOX), points(2), store=tmp_path / "s.db", **options)
    assert stored(tmp_path / "s.db") == 1


def test_dask_does_not_take_a_repeated_request_for_the_earlier_one(cluster):
    problem = rom.Problem(lambda mu: np.random.default_rng().random(1), BOX)
    runner, request = Remote(cluster.get_executor(), problem, problem), Request(points(1)[0])
    futures = [runner.submit(request) for _ in range(4)]
    assert len({future.result().values.item() for future in futures}) == 4


def test_a_dask_client_serves_as_it_is(cluster):
    found = values(Iterative, points(3), executor=cluster)
    assert_solves(found, [field(mu) for mu in points(3)])


@pytest.mark.parametrize(
    ("die", "cause"),
    [
        (lambda: os._exit(7), "died.*exit status 7"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "died.*signal 9.*memory"),
        (lambda: sys.exit(3), r"sys\.exit\(3\)"),
    ],
)
def test_a_dying_worker_names_its_own_point(die, cause, tmp_path):
    batch = points(12)

    def solve(mu):
        time.sleep(0.3 if mu[0] in batch[[5, 6], 0] else 0.01)
        return die() if mu[0] == batch[7, 0] else field(mu)

    with pytest.raises(rom.SolveError, match=f"a={batch[7, 0]}.*{cause}"):
        values(rom.Problem(solve, BOX), batch, workers=3, store=tmp_path / "s.db")
    assert stored(tmp_path / "s.db") >= 3


def test_a_death_costs_no_other_solve_and_the_sampler_can_go_on(tmp_path):
    batch = points(6)

    def solve(mu):
        if mu[0] == batch[0, 0]:
            wait_until((tmp_path / "busy").exists)
            (tmp_path / "dying").touch()
            os._exit(7)
        (tmp_path / "busy").touch()
        wait_until((tmp_path / "dying").exists)
        time.sleep(0.1)
        return field(mu)

    with Sampler(rom.Problem(solve, BOX), workers=2, store=tmp_path / "s.db") as sampler:
        with pytest.raises(rom.SolveError, match=f"a={batch[0, 0]}.*died"):
            sampler.sample(batch[:2])
        assert stored(tmp_path / "s.db") == 1
        found = sampler.basis.expand(sampler.sample(batch[1:]))
    assert_solves(found, [field(mu) for mu in batch[1:]])
    assert sampler.new_solves == 5


def test_workers_that_all_die_at_the_start_blame_no_solve():
    parent = os.getpid()
    with pytest.raises(rom.SolveError, match=r"starting or idle \(exit status 5"):
        values(lambda: Iterative() if os.getpid() == parent else os._exit(5), points(9), workers=2)


def test_idle_workers_that_are_killed_are_reported_even_where_a_broken_pipe_is_fatal(tmp_path):
    source = """
import psutil, signal
from sampled import *

signal.signal(signal.SIGPIPE, signal.SIG_DFL)
with Sampler(Iterative, workers=2) as sampler:
    sampler.sample(points(2))
    workers = [one for server in psutil.Process().children() for one in server.children()]
    assert len(workers) == 2
    for one in workers:
        one.kill()
    psutil.wait_procs(workers)
    sampler.sample(points(9, 1))
"""
    status, _, err = finish(start(tmp_path, source))
    assert status == 1
    assert "died while it was starting or idle (signal 9" in err


@pytest.mark.parametrize("forks", [False, True])
def test_a_dead_worker_takes_its_children_along(forks, tmp_path):
    def solve(mu):
        pid = os.fork() if forks else os.posix_spawnp("sleep", ["sleep", "1000"], os.environ)
        if pid:
            (tmp_path / "child").write_text(str(pid))
        else:
            time.sleep(1000)
        os._exit(7)

    with pytest.raises(rom.SolveError, match="exit status 7"):
        values(rom.Problem(solve, BOX), points(1), workers=2)
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int((tmp_path / "child").read_text()))
        wait_until(lambda: ended(child))


def test_a_worker_that_dies_in_the_midst_of_its_reply_names_its_point(tmp_path):
    source = """
import signal, threading
from sampled import *

caller = os.getpid()

def die():
    time.sleep(1)
    os.kill(caller, signal.SIGCONT)
    os._exit(7)

def solve(mu):
    os.kill(caller, signal.SIGSTOP)  # so that the reply sticks in the full pipe
    threading.Thread(target=die).start()
    return np.ones(10**7)

with Sampler(rom.Problem(solve, BOX), workers=2) as sampler:
    sampler.sample(points(1))
"""
    status, _, err = finish(start(tmp_path, source))
    assert status == 1
    assert f"a={points(1)[0, 0]}" in err and "died (exit status 7)" in err


def test_code_without_a_file_runs_on_workers_as_in_a_notebook(tmp_path):
    source = """
from sampled import *

def solve(mu):
    return [os.getpid()]

with Sampler(rom.Problem(solve, BOX), workers=2) as sampler:
    print(round(sampler.basis.expand(sampler.sample(points(1))).item()) != os.getpid())
"""
    assert finish(start(tmp_path, "", sys.executable, "-c", source)) == (0, "True\n", "")


def test_a_run_in_a_daemon_thread_does_not_keep_the_script_alive(tmp_path):
    source = """
import threading
from sampled import *

def solve(mu):
    Path("busy").touch()
    time.sleep(1000)

problem = rom.Problem(solve, BOX)
threading.Thread(target=lambda: run(problem, workers=2), daemon=True).start()
wait_until(Path("busy").exists)
"""
    assert finish(start(tmp_path, source))[0] == 0


def test_a_dying_worker_of_a_foreign_pool_is_among_the_points_named():
    batch = points(6)
    problem = rom.Problem(lambda mu: os._exit(1) if mu[0] == batch[3, 0] else field(mu), BOX)
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as executor,
        pytest.raises(rom.SolveError, match=f"a={batch[3, 0]}.*died"),
    ):
        values(problem, batch, executor=executor)


def test_a_closed_executor_is_an_error():
    with ThreadPoolExecutor(1) as executor:
        pass
    with pytest.raises(rom.SolveError, match="shutdown"):
        values(Iterative, points(2), executor=executor)


def test_what_cannot_be_pickled_is_accepted_as_a_factory():
    def factory():
        lock = threading.Lock()
        return rom.Problem(lambda mu: [lock.locked(), 2], BOX)

    with pytest.raises(rom.InputError, match=r"cannot be sent.*factory"):
        Sampler(factory(), workers=2)
    assert_solves(values(factory, points(2), workers=2), [[0, 2], [0, 2]])


def test_the_gram_matrix_stays_with_the_caller():
    lock = threading.Lock()
    gram = LinearOperator((2, 2), lambda x: x + lock.locked(), dtype=float)
    found = values(rom.Problem(lambda mu: mu, BOX, gram), points(3), workers=2)
    assert_solves(found, points(3))


def test_a_worker_with_another_problem_or_none_is_reported():
    parent = os.getpid()

    class Unsteady(Iterative):
        def fingerprint(self):
            return {"mesh": str(os.getpid())}

    with pytest.raises(rom.SolveError, match="differs from the caller's in: mesh"):
        values(Unsteady, points(2), workers=2)
    with pytest.raises(rom.SolveError, match=r"could not set the problem up \(KeyError"):
        values(lambda: {parent: Iterative()}[os.getpid()], points(2), workers=2)


def test_workers_have_one_thread_and_the_current_environment(monkeypatch):
    def solve(mu):
        return [max(one["num_threads"] for one in threadpool_info()), float(os.environ["LOAD"])]

    monkeypatch.setenv("OMP_NUM_THREADS", "4096")
    monkeypatch.setenv("LOAD", "5")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    assert_solves(values(rom.Problem(solve, BOX), points(1), workers=2), [[1, 5]])


UNGUARDED = """
import os, pathlib, subprocess, time
from sampled import *

print("script runs")
batch = points(12)

def solve(mu):
    if mu[0] in batch[6:, 0] and os.environ["STALL"]:
        child = subprocess.Popen(["sleep", "100"]) if WORKERS > 1 else None
        pathlib.Path(f"{{os.getpid()}}.busy").touch()
        sum(range(10**11)) if child else time.sleep(100)  # the sum never lets another thread run
    return field(mu)

WORKERS = {workers}
with Sampler(rom.Problem(lambda mu: solve(mu), BOX), workers=WORKERS, store="s.db") as sampler:
    sampler.sample(batch)
print(sampler.new_solves)
"""


@pytest.mark.parametrize(
    ("workers", "number"),
    [(1, signal.SIGTERM), (2, signal.SIGINT), (2, signal.SIGTERM), (2, signal.SIGKILL)],
)
def test_a_stopped_script_leaves_no_process_and_resumes(workers, number, tmp_path):
    source = UNGUARDED.format(workers=workers)
    process = start(tmp_path, source, STALL="1")
    try:
        wait_until(lambda: len(list(tmp_path.glob("*.busy"))) == workers)
        wait_until(lambda: stored(tmp_path / "s.db") == 6)
        family = psutil.Process(process.pid).children(recursive=True)
        assert len(family) >= (2 * workers if workers > 1 else 0)  # each worker has a child
    finally:
        (os.kill if number == signal.SIGKILL else os.killpg)(process.pid, number)
    status, out, err = finish(process, 30)
    wait_until(lambda: all(map(ended, family)), 10)
    assert status == (143 if number == signal.SIGTERM else -number)
    if number != signal.SIGKILL:
        assert "holds 6 solves. Run again" in err
        assert out == "script runs\n"
        assert err.count("Traceback") == (number == signal.SIGINT)
    assert finish(start(tmp_path, source, STALL="")) == (0, f"script runs\n{6 + WITNESSES}\n", "")


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ctrl_c_that_the_solver_rewraps_still_stops_the_run():
    def solve(mu):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("error code 101") from None

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt, match="give it a store"):
            values(rom.Problem(solve, BOX), points(3))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
