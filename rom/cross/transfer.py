"""Carrying a model to a finer mesh with few fine solves.

The coarse model says how the solution at any point combines from the solutions at a few pivots.
Those weights hardly depend on the mesh, so only the pivots are solved again.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from rom.cross.compression import Compressed, compressed
from rom.cross.outcome import FEWEST_HELD_OUT, Outcome
from rom.cross.validation import Density, compare, draw, solved_at, squared_norms
from rom.expansion.expansion import Expansion
from rom.sampling.sampler import Sampler

_HELD_OUT = 48
_BATCH = 16
#: The usual ratio of the upper confidence value to the error.
_MARGIN = 1.2


def _pivots(
    snapshots: np.ndarray, spread: np.ndarray, floor: float
) -> tuple[list[int], np.ndarray]:
    """Order the snapshots (n, r) so that each removes the most of what the earlier ones miss.

    Args:
        snapshots: The coarse model at its nodes.
        spread: Rows with the second moment of the coarse model over the cube, of unit norm.
        floor: The relative size below which a snapshot's new part is not to be trusted.

    Returns:
        The order, and the relative error left before the first pivot and after each.
    """
    rest, images = snapshots.copy(), snapshots @ spread.conj().T
    picks: list[int] = []
    left = [1.0]
    for _ in range(min(snapshots.shape)):
        sizes = squared_norms(rest)
        gain = squared_norms(images) / (sizes + floor**2)
        gain[picks] = 0
        pick = int(gain.argmax())
        if sizes[pick] <= (floor / 100) ** 2:
            break
        direction, image = (
            rest[pick] / math.sqrt(sizes[pick]),
            images[pick] / math.sqrt(sizes[pick]),
        )
        along = rest @ direction.conj()
        rest -= np.outer(along, direction)
        images -= np.outer(along, image)
        spread = spread - np.outer(image.conj(), direction)
        picks.append(pick)
        left.append(float(np.linalg.norm(spread)))
    return picks, np.array(left)


def transfer(
    sampler: Sampler,
    coarse: Expansion,
    nodes: np.ndarray,
    coarse_error: float,
    tol: float,
    budget: int,
    seed: int,
) -> Outcome:
    """Solve the fine problem at some of the `nodes`, until held-out solves confirm `tol`."""
    box, rng = sampler.parameters, np.random.default_rng([seed, 1])
    densities = [Density.of_factor(factor) for factor in coarse.factors]
    unit, weights = draw(densities, 4000 + 4 * coarse.core.shape[1], rng)
    spread = np.linalg.qr(coarse(unit) * np.sqrt(weights / len(unit))[:, None], mode="r")
    size = np.linalg.norm(spread) or 1.0
    snapshots = coarse(box.to_unit(nodes))
    order, left = _pivots(snapshots / size, spread / size, min(tol, coarse_error) / 20 + 1e-14)

    held, weights = draw(densities, max(1, min(_HELD_OUT, budget // 4)), rng)
    most = min(len(order), budget - len(held))
    # What the tolerance leaves for the transfer, once the coarse model's own error is paid.
    allowed = math.sqrt(max((tol / _MARGIN) ** 2 - coarse_error**2, (tol / 4) ** 2))
    count = min(int(np.sum(left > allowed)), most)
    history: list[tuple[int, float]] = []
    while True:
        solved = sampler.sample(nodes[order[:count]]) if count else np.empty((0, 0))
        lift = linalg.pinv(snapshots[order[:count]], rtol=1e-14) @ solved
        fitted: Compressed = compressed(
            replace(coarse, core=coarse.core @ lift), spread @ lift, tol
        )
        estimate = compare(fitted, held, solved_at(sampler, held, fitted), weights)
        history.append((sampler.solves, estimate.error))
        sampler.note(f"error {estimate.error:.1e}, aiming at {tol:g}")

        met = estimate.bound <= tol and len(held) >= FEWEST_HELD_OUT
        # More pivots remove about `left`, so they cannot mend an error that is far above it.
        futile = left[count] < estimate.error / 8 and estimate.error > 1.1 * tol
        if met or futile or count == most:
            break
        target = math.sqrt(max(left[count] ** 2 - (estimate.bound**2 - tol**2) / 2, 0))
        wanted = int(np.sum(left > max(target, left[count] / 1.5)))
        count = min(max(wanted, count + min(_BATCH, 1 + count // 8)), most)

    if met:
        shortfall = ""
    elif len(held) < FEWEST_HELD_OUT or (count < len(order) and not futile):
        shortfall = f"The budget of {budget:,} solves (max_solves) is spent. Raise it."
    elif coarse_error > estimate.error / 1.5:
        shortfall = (
            f"The coarse model's own error, {coarse_error:.1e}, leaves no room. Build it with "
            f"tol={tol / 2:g} or less."
        )
    else:
        shortfall = (
            "The coarse mesh was too coarse: its solutions depend on the parameters differently "
            "from the fine ones. Build on a finer mesh, and refine from there."
        )
    return Outcome(fitted, nodes[order[:count]], estimate, history, shortfall)
