import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sampled import BOX, Iterative, field, points, run

import rom
from rom.problem.identity import identity
from rom.sampling.recheck import WITNESSES
from rom.sampling.sampler import Sampler
from rom.sampling.store import Store


def sample(store, batch, solve=field, box=BOX):
    with Sampler(rom.Problem(solve, box), store=store) as sampler:
        return sampler.basis.expand(sampler.sample(batch)), sampler.costs()


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


@pytest.fixture
def store(tmp_path):
    sample(tmp_path / "snapshots.db", points(30))
    return tmp_path / "snapshots.db"


def refused(path, message, **options):
    before = path.read_bytes()
    with pytest.raises(rom.InputError, match=message):
        sample(path, points(40), **options)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_any_part_of_a_run_may_come_from_the_store_without_changing_a_bit(tmp_path):
    path = tmp_path / "snapshots.db"
    expected = run(Iterative)[0]
    np.testing.assert_array_equal(run(Iterative, store=path)[0], expected)
    execute(path, "DELETE FROM snapshots WHERE id % 3 = 0")
    found, sampler = run(Iterative, store=path)
    np.testing.assert_array_equal(found, expected)
    assert (sampler.costs()["solves"], sampler.new_solves) == (135, 45 + WITNESSES)


def test_every_solve_is_counted_with_the_check(store):
    calls = []
    costs = sample(store, points(4, 9), lambda mu: (calls.append(mu), field(mu))[1])[1]
    assert len(calls) == costs["new_solves"] == costs["solves"] == 4 + WITNESSES


def test_snapshots_are_committed_as_they_arrive(tmp_path):
    path = tmp_path / "snapshots.db"
    counts = sample(path, points(4), lambda mu: execute(path, "SELECT count(*) FROM snapshots")[0])
    assert counts[0].ravel() == pytest.approx([0, 1, 2, 3])


def test_a_changed_solver_is_refused(store):
    refused(store, "another solver.*differs", solve=lambda mu: 1.0001 * field(mu))
    refused(store, "119 values, not 120", solve=lambda mu: field(mu)[1:])
    refused(store, "parameter names", box={"b": BOX["a"], "a": BOX["b"]})


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_change_that_vanishes_at_special_points_is_caught(tmp_path, scale):
    batch = np.array([[0.5, 1], [0, 2], [0.3, 2], [0.7, 2], [1, 2]])
    sample(tmp_path / "s.db", batch, lambda mu: [scale * mu[0]])
    with pytest.raises(rom.InputError, match=r"a=0\.7"):
        sample(tmp_path / "s.db", batch[:1], lambda mu: [scale * mu[0] * (1 + (mu[0] == 0.7))])


def test_wider_ranges_and_a_little_noise_keep_the_store(store):
    box = {"a": (-1, 2), "b": (0, 20)}
    assert sample(store, points(30), lambda mu: field(mu) + 1e-9, box)[1]["new_solves"] == WITNESSES


def test_a_fingerprint_names_what_differs_and_needs_no_solve(tmp_path):
    class Meshed(Iterative):
        mesh = "coarse"

        def fingerprint(self):
            return {"mesh": self.mesh, "forms": "same"}

    run(Meshed, store=tmp_path / "s.db")
    assert run(Meshed, store=tmp_path / "s.db")[1].new_solves == 0
    Meshed.mesh = "fine"
    with pytest.raises(rom.InputError, match=r"differs in: mesh\."):
        run(Meshed, store=tmp_path / "s.db")


def test_a_failure_keeps_the_good_snapshots_alone(tmp_path):
    path, batch = tmp_path / "s.db", points(9)
    with pytest.raises(rom.SolveError, match="holds 5 solves"):
        sample(path, batch, lambda mu: field(mu) * (np.nan if mu[0] == batch[5, 0] else 1))
    found, costs = sample(path, batch)
    np.testing.assert_allclose(found, [field(mu) for mu in batch])
    assert costs["new_solves"] == 4 + WITNESSES


def test_a_first_result_of_the_wrong_length_does_not_spoil_the_store(tmp_path):
    path, batch = tmp_path / "s.db", points(4)
    with pytest.raises(rom.SolveError, match=f"3 at a={batch[0, 0]}"):
        sample(path, batch, lambda mu: np.ones(3) if mu[0] == batch[0, 0] else field(mu))
    assert sample(path, batch)[0].shape == (4, 120)


def test_foreign_files_are_left_alone(tmp_path):
    path = tmp_path / "other"
    path.write_text("a,b\n1,2\n")
    refused(path, "not a snapshot store")
    path.unlink()
    execute(path, "CREATE TABLE snapshots (x)")
    refused(path, "not a snapshot store")


def test_a_newer_store_is_left_alone(store):
    execute(store, "PRAGMA user_version = 3")
    refused(store, "newer format 3")


@pytest.mark.parametrize("kept", [80, 5000, 20000, -4096])
def test_a_truncated_store_is_left_alone(store, kept):
    store.write_bytes(store.read_bytes()[:kept])
    refused(store, "damaged")


def test_a_flipped_bit_is_found_and_the_rest_can_be_kept(store):
    data = bytearray(store.read_bytes())
    data[data.index(field(points(30)[6]).tobytes())] ^= 1
    store.write_bytes(data)
    refused(store, "DELETE FROM snapshots WHERE id = 7")
    execute(store, "DELETE FROM snapshots WHERE id = 7")
    assert sample(store, points(30))[1]["new_solves"] == 1 + WITNESSES


def test_an_unusable_path_is_refused_before_any_solve(tmp_path):
    for path, message in ((tmp_path, "not a file"), (tmp_path / "no" / "s.db", "does not exist")):
        with pytest.raises(rom.InputError, match=message):
            Sampler(Iterative, store=path)


def test_format_1_stays_readable(tmp_path):
    path = shutil.copy(Path(__file__).with_name("store-1.db"), tmp_path)
    batch = np.array([[0.25, 2.0], [0.75, 4.0], [0.125, 0.5]])

    def solve(mu):
        return [mu[0], mu[1] * (1j if mu[0] > 0.5 else 1)]

    found, costs = sample(path, batch, solve)
    np.testing.assert_allclose(found, [[0.25, 2], [0.75, 4j], [0.125, 0.5]], atol=1e-14)
    assert costs["new_solves"] == costs["solves"] == 3  # all are solved again, as the check


def history(mu):
    return [[mu[0] * time, mu[1], time**2] for time in (0, 1, 2)]


def test_format_2_stays_readable(tmp_path):
    path = shutil.copy(Path(__file__).with_name("store-2.db"), tmp_path)
    assert execute(path, "PRAGMA user_version") == [(2,)]
    problem = rom.Problem(history, BOX, times=[0, 1, 2])
    batch = np.array([[0.125 * k, 1.0 + k] for k in range(6)])
    with closing(Store(path, identity(problem))) as store:
        for point in batch:
            weights, vectors = (snapshot := store.get(point)).values
            np.testing.assert_allclose(weights @ vectors, history(point), atol=1e-9)
            weights, vectors = snapshot.points
            np.testing.assert_array_equal(weights @ vectors, [[0, point[1]]] * 3)
    with Sampler(problem, store=path) as sampler:
        sampler.sample(batch)
        assert sampler.new_solves == WITNESSES
