import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from rom import InputError
from rom.hilbert import tiles
from rom.hilbert.basis import Basis, widened

N = 200


def stiffness(n=N):
    difference = sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n)
    return (n / 3 * difference.T @ difference).tocsr()


def hermitian():
    root = np.random.default_rng(5).standard_normal((N, 2 * N)).view(complex)
    return root @ root.conj().T / N + np.eye(N)


GRAMS = {
    "euclidean": lambda: None,
    "sparse": lambda: stiffness() + sparse.eye(N) / 3,
    "operator": lambda: aslinearoperator(stiffness() + sparse.eye(N) / 3),
    "hermitian": hermitian,
}


def snapshots(count, seed=0, size=N):
    """Smooth in the parameter, so nearly dependent down to rounding."""
    centres = np.random.default_rng(seed).random((count, 1))
    return 1 / (1 + 30 * (np.linspace(0, 1, size) - centres) ** 2)


def products(gram, rows):
    return rows.conj() @ (rows.T if gram is None else gram @ rows.T)


def fill(basis, vectors, step):
    parts = [basis.add(vectors[i : i + step]) for i in range(0, len(vectors), step)]
    return np.vstack([widened(part, basis.rank) for part in parts])


@pytest.mark.parametrize("step", [1, 7, 300])
@pytest.mark.parametrize("kind", GRAMS)
def test_nearly_dependent_snapshots_give_an_orthonormal_and_exact_basis(kind, step):
    gram, vectors = GRAMS[kind](), snapshots(300)
    basis = Basis(gram)
    coordinates = fill(basis, vectors, step)
    rows = basis.expand(np.eye(basis.rank))
    assert basis.rank < 100
    assert abs(products(gram, rows) - np.eye(basis.rank)).max() < 1e-13
    assert abs(basis.expand(coordinates) - vectors).max() < 2e-12
    exact = products(gram, vectors)
    assert abs(products(None, coordinates) - exact).max() < 1e-12 * abs(exact).max()


def test_singular_values_survive_down_to_1e_12():
    generator = np.random.default_rng(1)
    left, right = (np.linalg.qr(generator.standard_normal((n, 13)))[0] for n in (40, N))
    values = 10.0 ** -np.arange(13)
    coordinates = Basis(None, 1e-14).add(left * values @ right.T)
    np.testing.assert_allclose(np.linalg.svd(coordinates)[1], values, rtol=1e-3)


@pytest.mark.parametrize("size", [1, 3, 70])
def test_the_rank_stops_at_the_dimension(size):
    vectors = np.random.default_rng(2).standard_normal((200, size))
    basis = Basis(None, 0.0)
    coordinates = basis.add(vectors)
    assert basis.rank == size
    np.testing.assert_allclose(basis.expand(coordinates), vectors, atol=1e-13)


def test_noise_below_the_accuracy_adds_nothing():
    generator = np.random.default_rng(3)
    clean = generator.standard_normal((150, 4)) @ generator.standard_normal((4, N))
    basis = Basis(None, 1e-7)
    basis.add(clean * (1 + 1e-9 * generator.standard_normal(clean.shape)))
    assert basis.rank == 4


def test_each_vector_is_exact_at_its_own_scale():
    scales = np.array([1e-300, 1e300, 1e-12, 1, 1e12, 1e-200, 1e200])[:, None]
    basis = Basis(GRAMS["sparse"]() * 1e-20)
    coordinates = basis.add(snapshots(7) * scales)
    np.testing.assert_allclose(basis.expand(coordinates) / scales, snapshots(7), atol=1e-12)


def test_zero_snapshots_have_no_coordinates():
    basis = Basis(None)
    coordinates = basis.add(np.zeros((3, N)))
    assert coordinates.shape == (3, 0)
    np.testing.assert_array_equal(basis.expand(coordinates), np.zeros((3, N)))
    assert abs(basis.add(np.array([np.zeros(N), np.ones(N)]))).ravel() == pytest.approx([0, N**0.5])


def test_real_snapshots_may_turn_complex():
    gram = GRAMS["sparse"]()
    basis = Basis(gram)
    real, mixed = snapshots(5), snapshots(5, 1) + 1j * snapshots(5, 2)
    early, late, again = basis.add(real), basis.add(mixed), basis.add(snapshots(3, 4))
    assert basis.expand(early).dtype == float
    for coordinates, vectors in ((early, real), (late, mixed), (again, snapshots(3, 4))):
        np.testing.assert_allclose(basis.expand(coordinates), vectors, atol=1e-12)
    rows = basis.expand(np.eye(basis.rank))
    np.testing.assert_allclose(products(gram, rows), np.eye(basis.rank), atol=1e-13)


@pytest.mark.parametrize("step", [1, 100])
@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
def test_a_seminorm_does_not_magnify_its_null_space(wrap, step):
    a, b = snapshots(2, 7)
    offsets = np.random.default_rng(4).standard_normal((97, 1))
    vectors = np.vstack([a, a + 1 + 1e-6 * b, b, snapshots(97) + offsets, np.ones(N)])
    basis = Basis(wrap(stiffness()))
    coordinates = fill(basis, vectors, step)
    assert basis.rank < 110
    assert abs(basis.expand(coordinates) - vectors).max() < 1e-7
    assert abs(products(None, coordinates) - products(stiffness(), vectors)).max() < 1e-7


def test_a_field_that_the_norm_ignores_is_kept_and_has_no_weight():
    gram = sparse.block_diag([sparse.eye(N), sparse.csr_array((N, N))]).tocsr()
    vectors = np.hstack([1e-6 * snapshots(40), 1e9 * snapshots(40, 1)])
    basis = Basis(gram)
    coordinates = fill(basis, vectors, 9)
    np.testing.assert_allclose(basis.expand(coordinates), vectors, rtol=1e-4)
    np.testing.assert_allclose(products(None, coordinates), products(gram, vectors), rtol=1e-9)


def test_a_negative_squared_norm_is_refused():
    with pytest.raises(InputError, match="negative squared norm"):
        Basis(np.array([[1.0, 2.0], [2.0, 1.0]])).add(np.array([[1.0, -1.0]]))


def test_a_gram_matrix_of_another_size_is_refused():
    with pytest.raises(InputError, match=r"200 entries.*have 3"):
        Basis(np.eye(3)).add(snapshots(1))


def test_a_basis_in_a_file_equals_one_in_memory(monkeypatch):
    generator = np.random.default_rng(6)
    real = generator.standard_normal((70, 9000))
    mixed = generator.standard_normal((5, 18000)).view(complex)

    def run():
        basis = Basis(None)
        parts = [fill(basis, real, 30), basis.add(mixed)]
        return basis, [*parts, *map(basis.expand, parts)]

    expected = run()[1]
    monkeypatch.setattr(tiles, "_RESIDENT_BYTES", 2**20)
    basis, found = run()
    assert basis._rows._spilled > real.nbytes
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)
    np.testing.assert_allclose(np.vstack(found[2:]), np.vstack([real, mixed]), atol=1e-12)
