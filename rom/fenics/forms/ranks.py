"""Making all ranks of a mesh come to the same decision."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from rom.problem.ranks import joined


def anywhere(comm: Any, flags: Any) -> np.ndarray:
    """Which of the flags are set on some rank."""
    flags = np.array(flags, bool)
    return flags if comm.size == 1 else np.any(comm.allgather(flags), axis=0)


def together(comm: Any, opening: str) -> AbstractContextManager[Any]:
    """If the block raises on one rank, raise on all, so that none waits for it later."""
    return nullcontext() if comm.size == 1 else joined(comm, opening)
