"""Inner products of finite element spaces, as Gram matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from rom.errors import InputError
from rom.problem.contract import NAMED_NORMS
from rom.problem.dolfinx_internals import is_real_element
from rom.problem.jit import compiled_form
from rom.problem.ranks import Ranks, joined
from rom.problem.twins import MeshTwin, SpaceTwin


def dof_count(V: fem.FunctionSpace) -> int:
    """The length of a Function's array."""
    return V.dofmap.index_map.size_local * V.dofmap.index_map_bs


def empty_matrix(*forms: fem.Form) -> tuple[la.MatrixCSR, sparse.csr_matrix]:
    """A matrix to assemble all of `forms` into, and a SciPy view of the same entries."""
    matrix = la.matrix_csr(_pattern(forms), la.BlockMode.expanded, forms[0].dtype)
    shape = len(matrix.indptr) - 1, dof_count(forms[0].function_spaces[1])
    view = sparse.csr_matrix((matrix.data, matrix.indices, matrix.indptr), shape=shape)
    view.data = matrix.data  # SciPy is free to have copied them
    return matrix, view


def gram_matrix(V: fem.FunctionSpace, norm: Any = "H1") -> sparse.csr_matrix:
    """Assemble the Gram matrix of an inner product, without boundary conditions.

    Args:
        V: A scalar, vector or mixed space. A sub-space such as `W.sub(0)` is collapsed first.
        norm: "L2", "H1", "H1-seminorm", a bilinear form on `V`, or a function that maps a trial
            and a test function to such a form. Gradients are taken cell by cell.

    Returns:
        A sparse matrix (N, N), real unless the form has complex entries. On a distributed mesh the
        call is collective, and each rank gets the whole matrix, in the numbering of a model.
    """
    if not isinstance(V, fem.FunctionSpace):
        raise InputError(f"V must be a DOLFINx function space, not {V!r:.80}.")
    if V.mesh.comm.size > 1:
        with joined(V.mesh.comm, "Assembling the Gram matrix failed") as ranks:
            twin = SpaceTwin(V, MeshTwin(V.mesh, ranks), ranks)
            gram = gathered_gram(V, norm, twin, ranks)
            ranks.share()
            return ranks.comm.bcast(gram)
    form: Any = compiled_form(inner_product(_whole_or_collapsed(V), norm))
    matrix, view = empty_matrix(form)
    fem.assemble_matrix(matrix, form)
    return _tidied(view.copy())


def gathered_gram(V: fem.FunctionSpace, norm: Any, twin: SpaceTwin, ranks: Ranks) -> Any:
    """The Gram matrix of a distributed space in the numbering of its twin, on the leading rank."""
    if isinstance(norm, str):  # there its rounding does not depend on the partition
        return gram_matrix(twin.V, norm) if ranks.leads else None
    V = _whole_or_collapsed(V)
    form: Any = compiled_form(inner_product(V, norm))
    matrix = la.matrix_csr(_pattern([form]), la.BlockMode.expanded, form.dtype)
    fem.assemble_matrix(matrix, form)
    matrix.scatter_reverse()
    ranks.share()
    gram = twin.gather_matrix(matrix, ranks)
    return None if gram is None else _tidied(gram)


def _whole_or_collapsed(V: fem.FunctionSpace) -> fem.FunctionSpace:
    return V.collapse()[0] if len(V.component()) else V


def _tidied(gram: sparse.csr_matrix) -> sparse.csr_matrix:
    gram.eliminate_zeros()
    return gram if np.any(gram.data.imag) else gram.real.copy()


def _pattern(forms: Sequence[fem.Form]) -> Any:
    pattern = fem.create_sparsity_pattern(forms[0])
    for form in forms[1:]:
        fem.build_sparsity_pattern(pattern, form)
    pattern.finalize()
    return pattern


def inner_product(V: fem.FunctionSpace, norm: Any) -> ufl.Form:
    """The bilinear form on `V` that `norm` stands for."""
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    if isinstance(norm, str) and norm in NAMED_NORMS:
        # A real element is one number, and FFCx cannot compile its gradient.
        values, gradients = NAMED_NORMS["L2" if is_real_element(V.ufl_element()) else norm]
        integrand = values * ufl.inner(u, v)
        if gradients:
            integrand += ufl.inner(ufl.grad(u), ufl.grad(v))
        return integrand * ufl.dx(domain=V.mesh)
    form = norm(u, v) if callable(norm) and not isinstance(norm, ufl.Form) else norm
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
        raise InputError(
            f"norm must be one of {', '.join(map(repr, NAMED_NORMS))}, a bilinear form, or a "
            f"function (u, v) -> form, not {norm!s:.80}."
        )
    for argument in form.arguments():
        space = argument.ufl_function_space()
        if space.ufl_domain() != V.ufl_domain() or space.ufl_element() != V.ufl_element():
            raise InputError(
                "The norm's form is not on the space of the solutions. Give norm as a function "
                "(u, v) -> form, which receives the right trial and test functions."
            )
    # An equal space that was made apart from V may number its dofs differently.
    return ufl.replace(form, dict(zip(form.arguments(), (v, u), strict=True)))
