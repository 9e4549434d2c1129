"""Vectors and trajectories as the bytes of a store."""

import struct

import numpy as np

from rom.hilbert.span import Trajectory, Values
from rom.problem.contract import Snapshot
from rom.problem.drafts import Draft

_TYPES = {"real": np.dtype("<f8"), "complex": np.dtype("<c16")}
TRAJECTORY = " trajectory"
#: Opens a trajectory: its accuracy, and its numbers of times, of vectors, and of values in each.
_HEAD = struct.Struct("<dqqq")
_DRAFT = " draft"
#: Opens a draft: its accuracy, and the three numbers of its `Draft`.
_DRAFT_HEAD = struct.Struct("<dddd")


def packed(snapshot: Snapshot) -> tuple[str, bytes]:
    """As `encoded`, for the values of a snapshot with all that says how accurate they are."""
    kind, data = encoded(snapshot.values, snapshot.accuracy)
    if snapshot.draft is None:
        return kind, data
    return kind + _DRAFT, _DRAFT_HEAD.pack(snapshot.accuracy, *snapshot.draft) + data


def unpacked(kind: str, data: bytes) -> Snapshot:
    """Undo `packed`, or raise `ValueError`."""
    if not kind.endswith(_DRAFT):
        return Snapshot(*decoded(kind, data))
    accuracy, *draft = _DRAFT_HEAD.unpack_from(data)
    values = decoded(kind.removesuffix(_DRAFT), data[_DRAFT_HEAD.size :])[0]
    return Snapshot(values, accuracy, draft=Draft(*draft))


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
