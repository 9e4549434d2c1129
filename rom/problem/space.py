"""A finite element space as plain data, so that a model keeps it without DOLFINx."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Space:
    """The mesh, element and dof layout of a solution. `rom.fenics.space` fills and reads it.

    Attributes:
        description: What JSON can hold, such as the element and the names of the fields.
        arrays: Numeric arrays, such as the mesh's points and cells and the dof map.
    """

    description: Mapping[str, Any]
    arrays: Mapping[str, np.ndarray]
