"""Evidence on whether a problem is solved by several ranks together, or by each alone.

A black box does not show its mesh, and may return mere numbers. So all meshes are looked at.
"""

import gc
import sys
from typing import Any

from rom.errors import InputError
from rom.problem.gathering import alive
from rom.problem.problem import Problem


def uses_dolfinx() -> bool:
    """Whether this process may have meshes."""
    return "dolfinx.mesh" in sys.modules


def meshes() -> list[Any]:
    """All that this process has in use."""
    if uses_dolfinx():
        gc.collect()  # an earlier problem may have left its mesh behind
    return alive("dolfinx.mesh", "Mesh")


def sizes(found: list[Any]) -> set[int]:
    """On how many ranks these meshes lie."""
    return {mesh.comm.size for mesh in found}


def declared_size(problem: Problem) -> int | None:
    """The number of ranks in one solve, if the problem knows it."""
    if (comm := getattr(problem, "_comm", None)) is not None:
        return comm.size
    return None if problem.snapshot_solver().fingerprint() is None else 1


def check_groups(size: int, made: set[int], others: set[int]) -> None:
    """Refuse a factory that has ignored its communicator. Its groups would wait for each other.

    Args:
        size: The ranks in a group.
        made: The `sizes` of the meshes that the factory and its solver have made.
        others: Those of the meshes that were there before.
    """
    if max(made, default=0) > size or ((made or others) and size not in made | others):
        raise InputError(
            f"ranks_per_solve is {size}, but the problem's mesh lies on {max(made | others)} "
            "rank(s). The factory must make the mesh on the communicator that it is given."
        )
