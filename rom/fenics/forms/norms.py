"""The inner product of one space or of several, none of which it couples."""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem
from scipy import sparse

from rom.errors import InputError
from rom.fenics.forms.blocks import is_list, terms
from rom.problem import norms


def gram_matrix(V: Any, norm: Any = "H1") -> sparse.csr_matrix:
    """Assemble the Gram matrix of an inner product, without boundary conditions.

    Args:
        V: A scalar, vector or mixed space. A sub-space such as `W.sub(0)` is collapsed first.
            Or a `ufl.MixedFunctionSpace` or a list of spaces, whose dofs then lie in a row.
        norm: "L2", "H1", "H1-seminorm", a bilinear form on `V`, or a function that maps a trial
            and a test function to such a form. Gradients are taken cell by cell. With several
            spaces a name or a function holds for each, and a list gives each its own.

    Returns:
        A sparse matrix (N, N), real unless the form has complex entries.
    """
    spaces = V.ufl_sub_spaces() if isinstance(V, ufl.MixedFunctionSpace) else V
    if not (is_list(spaces) and spaces):
        return norms.gram_matrix(V, norm)
    matrices = list(map(norms.gram_matrix, spaces, norm_of_each(spaces, norm)))
    return matrices[0] if len(matrices) == 1 else sparse.block_diag(matrices, "csr")


def norm_of_each(
    spaces: Sequence[fem.FunctionSpace], norm: Any, names: Sequence[str] = ()
) -> list[Any]:
    """A norm for each space, from one for all, a list, or a mapping by the spaces' `names`."""
    if isinstance(norm, Mapping) and names:
        if set(norm) != set(names):
            raise InputError(
                f"norm has the keys {list(norm)}, but the Functions are {list(names)}. Give a "
                "norm for each."
            )
        return [norm[name] for name in names]
    if is_list(norm):
        if len(norm) != len(spaces):
            raise InputError(f"norm must list {len(spaces)} norm(s), one for each space.")
        return list(norm)
    if not isinstance(norm, ufl.Form) or len(spaces) == 1:
        return [norm] * len(spaces)
    blocks = terms(norm, spaces, "norm")
    if [(term.row, term.column) for term in blocks] != [(i, i) for i in range(len(spaces))]:
        raise InputError(
            "The norm's form must have a bilinear term for each space, and none that couples two."
        )
    return [term.form for term in blocks]
