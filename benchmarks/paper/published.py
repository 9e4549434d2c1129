"""The values in the paper's tables (arXiv 2511.22650), which ours are compared with.

No computation uses them, except that our HOSVD is also truncated at the published ranks, since
HOSVD errors can be compared at equal ranks only.
"""

from typing import NamedTuple


class Row(NamedTuple):
    """The rank after some iterations, and the errors at it."""

    ranks: tuple[int, int, int]
    abc: float
    hosvd: float
    euclidean: float | None = None


#: By the number of iterations.
STOKES = {
    1: Row((1, 1, 1), 8.58e-1, 4.66e-1),
    2: Row((2, 2, 1), 1.20e-1, 6.88e-2),
    3: Row((3, 3, 1), 3.48e-2, 1.83e-2),
    4: Row((3, 4, 2), 8.30e-3, 4.00e-3),
    5: Row((4, 5, 2), 1.25e-3, 7.98e-4),
    6: Row((5, 6, 3), 5.36e-4, 2.36e-4),
    7: Row((6, 7, 3), 4.06e-4, 1.07e-4),
    8: Row((6, 8, 3), 1.65e-4, 6.73e-5),
    9: Row((6, 9, 3), 7.80e-5, 3.77e-5),
    10: Row((6, 10, 3), 4.35e-5, 2.35e-5),
}
MONGE_AMPERE = {
    4: Row((4, 4, 1), 8.93e-2, 6.18e-2, 8.83e-2),
    5: Row((5, 5, 2), 4.93e-2, 2.05e-2, 5.77e-2),
    6: Row((6, 6, 3), 1.84e-2, 1.11e-2, 2.36e-2),
    7: Row((7, 7, 4), 1.18e-2, 6.01e-3, 1.47e-2),
    8: Row((8, 8, 5), 6.80e-3, 3.53e-3, 7.75e-3),
    9: Row((9, 9, 5), 3.50e-3, 2.05e-3, 3.75e-3),
    10: Row((10, 10, 6), 2.04e-3, 1.25e-3, 2.25e-3),
    11: Row((11, 11, 6), 1.30e-3, 7.75e-4, 1.49e-3),
    12: Row((12, 12, 7), 8.52e-4, 4.96e-4, 9.00e-4),
    13: Row((13, 13, 7), 5.71e-4, 3.26e-4, 5.84e-4),
    14: Row((14, 14, 8), 4.14e-4, 2.20e-4, 4.28e-4),
    15: Row((15, 15, 8), 2.52e-4, 1.51e-4, 2.66e-4),
}

# Each list below has an item for the meshes of 128, 512, 1,250 and 2,048 triangles.

#: The rank and the error, by the number of iterations.
MESHES = {
    10: [((10, 10, 6), error) for error in (3.17e-3, 1.97e-3, 2.04e-3, 2.05e-3)],
    15: [((14, 15, 7), 2.15e-3), *(((15, 15, 8), e) for e in (2.60e-4, 2.52e-4, 2.60e-4))],
}
#: The second and third index sets after ten iterations, counted from 1.
INDICES = [
    ((1, 6, 15, 19, 25, 29, 35, 40, 45, 50), (1, 10, 12, 16, 20, 50)),
    *[((1, 6, 14, 19, 25, 29, 34, 40, 44, 49), (6, 10, 11, 16, 19, 50))] * 3,
]
#: The error on the finest mesh, with the factors from ten iterations on each mesh.
REUSE = [3.3504e-3, 2.0521e-3, 2.0528e-3, 2.0529e-3]
