"""Models made by hand from univariate functions and a core."""

import numpy as np
from numpy.polynomial import legendre

import rom
from rom.expansion.expansion import Expansion, full_box
from rom.expansion.factor import Factor
from rom.problem.parameters import Box


def model_of(factors, indices, core, basis=None, parameters=None, error=np.nan):
    core = np.asarray(core)
    box = Box(parameters or {f"p{k}": (0, 1) for k in range(len(factors))})
    nodes = box.from_unit(np.full((1, len(box)), 0.5))
    return rom.Model(
        parameters=box,
        basis=np.eye(core.shape[1]) if basis is None else basis,
        report=rom.Report(method="build", solves=1, error=error),
        samples=nodes,
        _expansion=Expansion(tuple(factors), np.asarray(indices), core),
        _nodes=nodes,
    )


def legendre_factor(rank):
    """Orthonormal polynomials, the constant first."""
    norms = np.sqrt(2 * np.arange(rank) + 1)
    return Factor.interpolating(
        lambda t: norms * legendre.legvander(2 * t - 1, rank - 1), [0, 0.4, 1], rank
    )


def cardinal_factor(rank):
    """Lagrange polynomials, as in the paper's models: none is constant."""
    inverse = np.linalg.inv(legendre.legvander(np.linspace(-1, 1, rank), rank - 1))
    return Factor.interpolating(
        lambda t: legendre.legvander(2 * t - 1, rank - 1) @ inverse, [0, 1], rank - 1
    )


def interpolant(function, parameters, rank=8, error=np.nan):
    """The tensor-product interpolant of `function`, which maps (d,) to (N,)."""
    box = Box(parameters)
    indices = full_box([rank] * len(box))
    core = [function(point) for point in box.from_unit(indices / (rank - 1))]
    return model_of([cardinal_factor(rank)] * len(box), indices, core, None, parameters, error)


def draw(rng, shape, kind):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if kind is complex else real


def random_model(rng, ranks, share=1.0, kind=float, size=7):
    """Piecewise polynomials with jumps, and a random share of a dense core."""
    factors = [Factor(np.array([0, 0.3, 1]), draw(rng, (2, 3, rank), kind)) for rank in ranks]
    box = rng.permutation(full_box(ranks))
    indices = box[: max(1, round(share * len(box)))]
    basis = np.linalg.qr(draw(rng, (size, 4), kind))[0].T
    return model_of(factors, indices, draw(rng, (len(indices), 4), kind), basis)
