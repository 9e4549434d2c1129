"""Repeated assembly of one form into one array."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from rom.fenics.solvers import tuning
from rom.fenics.solvers.kernels import Record, library, pointer
from rom.problem.dolfinx_internals import cell_integrals, cell_nodes, kept_coefficients
from rom.problem.finite_elements import cell_dofs
from rom.problem.jit import canonical, compiled_form


class Assembler:
    """Adds a linear form to a vector, or a bilinear one to the entries of a matrix.

    DOLFINx searches a row for each entry of each cell, which on a small mesh costs more than the
    integrals do. So cell integrals go through a map that is made once, where the elements allow.

    Args:
        form: The form. It may be empty.
        options: Options for the form compiler.
        matrix: For a bilinear form, the matrix that it is added to, and the SciPy view of that.
    """

    def __init__(
        self,
        form: ufl.Form,
        options: dict[str, Any] | None,
        matrix: tuple[la.MatrixCSR, sparse.csr_matrix] | None = None,
    ) -> None:
        self._matrix = matrix
        form = canonical(form)  # as it is compiled: an expanded derivative may lose Constants
        self._compiled: Any = None if form.empty() else compiled_form(form, options=options)
        self._constants = form.constants()
        self._coefficients = form.coefficients()
        self._geometry = [domain.ufl_cargo().geometry.x for domain in form.ufl_domains()]
        self._integrals = None
        if self._compiled is not None and _is_plain(form, self._compiled):
            self._packed = [self._coefficients[i] for i in kept_coefficients(self._compiled)]
            V = form.arguments()[0].ufl_function_space()
            self._integrals = [self._mapped(*part, V) for part in cell_integrals(self._compiled)]

    def _mapped(self, cells: np.ndarray, kernel: int, V: fem.FunctionSpace) -> Record:
        sources, offset = [np.empty((len(cells), 0), np.int32)], 0
        for function in self._packed:
            sources.append(offset + cell_dofs(function.function_space)[cells])
            offset += len(function.x.array)
        source, target = np.hstack(sources), cell_dofs(V)[cells]
        if self._matrix is not None:
            target = _positions(self._matrix[1], target)
        node = cell_nodes(V.mesh)[cells]
        return Record(
            "integral",
            kernel=kernel,
            cells=len(cells),
            nodes=node.shape[1],
            inputs=source.shape[1],
            size=target.shape[1],
            x=V.mesh.geometry.x,
            scratch=np.zeros(target.shape[1] + source.shape[1] + 3 * node.shape[1]),
            node=node,
            source=source,
            target=target,
        )

    def inputs(self) -> np.ndarray:
        """All the numbers on which the result depends."""
        values = [constant.value for constant in self._constants]
        arrays = [function.x.array for function in self._coefficients]
        return np.concatenate([[], *values, *arrays, *self._geometry], axis=None)

    def add_to(self, out: np.ndarray) -> None:
        """Add the form to `out`, which for a bilinear form is the array of the matrix's entries."""
        if self._integrals is not None:
            data = np.concatenate([[], *(function.x.array for function in self._packed)])
            constants = np.concatenate([[], *(c.value for c in self._constants)], axis=None)
            arguments = pointer(data), pointer(constants), pointer(out)
            for integral in self._integrals:
                library().lib.assemble(integral.address, *arguments)
        elif self._compiled is not None and self._matrix is not None:
            fem.assemble_matrix(self._matrix[0], self._compiled)
        elif self._compiled is not None:
            fem.assemble_vector(out, self._compiled)


def _is_plain(form: ufl.Form, compiled: fem.Form) -> bool:
    """Whether the form is real, small, over cells alone, and blind to their orientations."""
    spaces = [term.ufl_function_space() for term in (*form.arguments(), *form.coefficients())]
    dofmap = spaces[0].dofmap
    targets = len(dofmap.list) * (dofmap.list.shape[1] * dofmap.bs) ** compiled.rank
    return (
        compiled.dtype == np.float64
        and targets <= tuning.MAX_ASSEMBLY_MAP
        and all(integral.integral_type() == "cell" for integral in form.integrals())
        and all(V.mesh is spaces[0].mesh for V in spaces)
        and not any(V.element.needs_dof_transformations for V in spaces)
    )


def _positions(matrix: sparse.csr_matrix, dofs: np.ndarray) -> np.ndarray:
    """Where each entry of each cell's tensor lies among the entries of the matrix."""
    count = dofs.shape[1]
    if not len(dofs):
        return np.empty((0, count**2), np.int32)
    numbers = np.arange(matrix.nnz, dtype=np.int32)
    numbered = sparse.csr_array((numbers, matrix.indices, matrix.indptr), matrix.shape)
    rows, columns = np.repeat(dofs, count, axis=1), np.tile(dofs, count)
    return numbered[rows.ravel(), columns.ravel()].reshape(rows.shape)
