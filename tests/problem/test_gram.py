import pytest

import rom


def test_the_name_of_a_norm_points_to_gram_matrix():
    with pytest.raises(rom.InputError, match=r"rom\.fenics\.gram_matrix\(V, 'H1'\)"):
        rom.Problem(lambda mu: mu, {"k": (0, 1)}, gram="H1")
