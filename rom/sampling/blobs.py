"""Vectors and trajectories as the bytes of a store."""

import struct

import numpy as np

from rom.hilbert.span import Trajectory, Values

_TYPES = {"real": np.dtype("<f8"), "complex": np.dtype("<c16")}
TRAJECTORY = " trajectory"
#: Opens a trajectory: its accuracy, and its numbers of times, of vectors, and of values in each.
_HEAD = struct.Struct("<dqqq")


def encoded(values: Values, accuracy: float = 0.0) -> tuple[str, bytes]:
    """The name of their type, and their bytes."""
    arrays = values if isinstance(values, Trajectory) else (values,)
    kind = "complex" if any(map(np.iscomplexobj, arrays)) else "real"
    pieces = [np.ascontiguousarray(array, _TYPES[kind]).ravel().view(np.uint8) for array in arrays]
    if not isinstance(values, Trajectory):
        return kind, pieces[0].tobytes()
    head = _HEAD.pack(accuracy, len(values.weights), *values.vectors.shape)
    return kind + TRAJECTORY, b"".join([head, *(piece.data for piece in pieces)])


def decoded(kind: str, data: bytes) -> tuple[Values, float]:
    """Undo `encoded`. The accuracy of a vector is not kept, and comes back as zero.

    Raises:
        ValueError: The bytes are not of that type.
    """
    if (dtype := _TYPES.get(kind.removesuffix(TRAJECTORY))) is None:
        raise ValueError(f"no type is called {kind!r}")
    if kind in _TYPES:
        return np.frombuffer(data, dtype), 0.0
    accuracy, times, rank, size = _HEAD.unpack_from(data)
    weights, vectors = np.split(np.frombuffer(data, dtype, offset=_HEAD.size), [times * rank])
    return Trajectory(weights.reshape(times, rank), vectors.reshape(rank, size)), accuracy
