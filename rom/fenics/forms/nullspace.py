"""The user's null space, checked, as an array."""

from typing import Any

import numpy as np
from dolfinx import fem

from rom.errors import InputError
from rom.fenics.forms.blocks import is_list
from rom.fenics.forms.ranks import anywhere, together
from rom.fenics.forms.unknowns import Unknowns
from rom.fenics.forms.views import overlaps
from rom.problem.finite_elements import cell_dofs

#: Unit vectors with a combination shorter than this are dependent: the rest would be rounding.
_INDEPENDENT = 1e-8


def null_space(given: Any, unknowns: Unknowns, varying: list[Any]) -> np.ndarray:
    """The vectors in `given` as rows (k, N). Their Functions must not be among the `varying`."""
    entries = list(given) if is_list(given) else [] if given is None else [given]
    vectors, comm = np.zeros((len(entries), unknowns.size), unknowns.dtype), unknowns.comm
    for index, (entry, vector) in enumerate(zip(entries, vectors, strict=True)):
        name = f"nullspace[{index}]"
        with together(comm, "Reading nullspace failed"):
            for function, place in zip(
                _blocks(name, entry, unknowns), unknowns.slices, strict=True
            ):
                if function is not None:
                    vector[place] = _values(name, function, unknowns, varying)
        if anywhere(comm, not np.isfinite(vector).all()) or not anywhere(comm, vector.any()):
            raise InputError(f"{name} is zero or not finite. Fill it before making the problem.")
    if len(vectors):
        rows = np.vstack(comm.allgather(np.linalg.qr(vectors.T, mode="r")))
        if np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=0), _INDEPENDENT) < len(vectors):
            raise InputError("The Functions in nullspace are linearly dependent. Give a basis.")
    return vectors


def as_functions(vectors: np.ndarray, unknowns: Unknowns) -> list[Any]:
    """What `null_space` turns into these rows."""
    entries = [[fem.Function(V) for V in unknowns.spaces] for _ in vectors]
    for functions, vector in zip(entries, vectors, strict=True):
        for function, place in zip(functions, unknowns.slices, strict=True):
            function.x.array[:] = vector[place]
    return entries if unknowns.blocked else [functions[0] for functions in entries]


def _blocks(name: str, entry: Any, unknowns: Unknowns) -> list[Any]:
    """A Function or None for each unknown. A lone Function stands for zero in the other spaces."""
    spaces, listed = unknowns.spaces, unknowns.blocked and is_list(entry)
    for function in [f for f in entry if f is not None] if listed else [entry]:
        if not isinstance(function, fem.Function):
            raise InputError(
                f"nullspace must be a list of dolfinx.fem.Function objects, not {function!r:.80}."
            )
    if listed:
        pairs = zip(entry, spaces, strict=False)
        if len(entry) == len(spaces) and all(f is None or _is_on(f, V) for f, V in pairs):
            return list(entry)
    else:
        for matches in (
            [entry.function_space == V for V in spaces],
            [_is_on(entry, V) for V in spaces],
        ):
            if sum(matches) == 1:
                return [entry if match else None for match in matches]
    remedy = (
        "Give a Function on one of its spaces, or a list with a Function or None for each."
        if unknowns.blocked
        else "For one field of a mixed space W, make n = fem.Function(W), fill n.sub(i) by "
        "interpolation, and pass n."
    )
    raise InputError(f"{name} is not on the function space of u. {remedy}")


def _is_on(function: fem.Function, W: fem.FunctionSpace) -> bool:
    V = function.function_space
    alike = V.mesh is W.mesh and V.ufl_element() == W.ufl_element()
    return alike and np.array_equal(cell_dofs(V), cell_dofs(W))


def _values(name: str, function: Any, unknowns: Unknowns, varying: list[Any]) -> np.ndarray:
    if overlaps(function, [*unknowns.functions, *varying]):
        raise InputError(f"{name} changes from solve to solve. Give a Function of its own.")
    values = function.x.array
    if not np.can_cast(values.dtype, unknowns.dtype):
        raise InputError(f"{name} has type {values.dtype}. Give it that of u, {unknowns.dtype}.")
    return values
