"""Repeated assembly of one form into one array."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from rom.fenics.solvers import tuning
from rom.fenics.solvers.kernels import Record, aligned, library, pointer
from rom.problem.dolfinx_internals import cell_integrals, cell_nodes, kept_coefficients
from rom.problem.finite_elements import cell_dofs
from rom.problem.jit import canonical, vector_width

#: Compiles a form with the problem's options and entity maps, and with any further options.
Compile = Callable[..., fem.Form]


class Assembler:
    """Adds a linear form to a vector, or a bilinear one to the entries of a matrix.

    DOLFINx searches a row for each entry of each cell, which on a small mesh costs more than the
    integrals do. So cell integrals go through a map that is made once, where the elements allow.

    Args:
        form: The form.
        compiler: Compiles it.
        matrix: For a bilinear form, the matrix that it is added to, and the SciPy view of that.
    """

    def __init__(
        self,
        form: ufl.Form,
        compiler: Compile,
        matrix: tuple[la.MatrixCSR, sparse.csr_matrix] | None = None,
    ) -> None:
        self._matrix = matrix
        form = canonical(form)  # as it is compiled: an expanded derivative may lose Constants
        self._constants = form.constants()
        self._coefficients = form.coefficients()
        self._geometry = [domain.ufl_cargo().geometry.x for domain in form.ufl_domains()]
        self._integrals = self._alias = None
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
        plain = _is_plain(form, spaces if matrix else spaces[:1])
        self._compiled: Any
        self._compiled, self._width = _in_lanes(form, compiler) if plain else (compiler(form), 1)
        if plain:
            self._packed = [self._coefficients[i] for i in kept_coefficients(self._compiled)]
            self._integrals = [self._mapped(*p, spaces) for p in cell_integrals(self._compiled)]
        elif matrix is not None and len({V.dofmap.index_map_bs for V in spaces}) > 1:
            self._alias = _alias(matrix[1], spaces)

    def _mapped(self, cells: np.ndarray, kernel: int, spaces: list[fem.FunctionSpace]) -> Record:
        V = spaces[0]
        sources, offset = [np.empty((len(cells), 0), np.int32)], 0
        for function in self._packed:
            sources.append(offset + cell_dofs(function.function_space)[cells])
            offset += len(function.x.array)
        source, target = np.hstack(sources), cell_dofs(V)[cells]
        if self._matrix is not None:
            target = _positions(self._matrix[1], target, cell_dofs(spaces[1])[cells])
        node = cell_nodes(V.mesh)[cells]
        numbers = target.shape[1] + source.shape[1] + 3 * node.shape[1]
        return Record(
            "integral",
            kernel=kernel,
            width=self._width,
            cells=len(cells),
            nodes=node.shape[1],
            inputs=source.shape[1],
            size=target.shape[1],
            x=V.mesh.geometry.x,
            scratch=aligned(self._width * numbers, np.float64),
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
        elif self._alias is not None:
            petsc.assemble_matrix(self._alias, self._compiled).assemble()
        elif self._matrix is not None:
            fem.assemble_matrix(self._matrix[0], self._compiled)
        else:
            fem.assemble_vector(out, self._compiled)


def _in_lanes(form: ufl.Form, compiler: Compile) -> tuple[Any, int]:
    """The form with kernels for several cells at once if that pays, and their number."""
    topology = form.ufl_domain().ufl_cargo().topology
    if topology.index_map(topology.dim).size_local >= tuning.MIN_CELLS_FOR_LANES:
        with suppress(Exception):  # another FFCx or C compiler; a fault of the form comes again
            from rom.fenics.solvers import lanes

            return compiler(form, **lanes.options(vector_width())), vector_width()
    return compiler(form), 1


def _is_plain(form: ufl.Form, indexed: list[fem.FunctionSpace]) -> bool:
    """Whether the form is real, small, over cells alone, and blind to their orientations."""
    spaces = [term.ufl_function_space() for term in (*form.arguments(), *form.coefficients())]
    dofmap = spaces[0].dofmap
    targets = len(dofmap.list) * (dofmap.list.shape[1] * dofmap.bs) ** len(indexed)
    return (
        default_scalar_type == np.float64
        and targets <= tuning.MAX_ASSEMBLY_MAP
        and all(integral.integral_type() == "cell" for integral in form.integrals())
        and all(V.ufl_domain() == form.integrals()[0].ufl_domain() for V in spaces)
        and not any(V.element.needs_dof_transformations for V in spaces)
    )


def _positions(matrix: sparse.csr_matrix, tests: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Where each entry of each cell's tensor lies among the entries of the matrix."""
    rows, columns = np.repeat(tests, trials.shape[1], axis=1), np.tile(trials, tests.shape[1])
    if not rows.size:
        return rows
    numbers = np.arange(matrix.nnz, dtype=np.int32)
    numbered = sparse.csr_array((numbers, matrix.indices, matrix.indptr), matrix.shape)
    return numbered[rows.ravel(), columns.ravel()].reshape(rows.shape)


def _alias(matrix: sparse.csr_matrix, spaces: list[fem.FunctionSpace]) -> Any:
    """A PETSc matrix with the same entries. DOLFINx's own take only blocks that are square."""
    sizes = [V.dofmap.index_map_bs for V in spaces]
    csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    alias = PETSc.Mat().createAIJWithArrays(matrix.shape, csr, comm=PETSc.COMM_SELF)
    blocks: Any = [
        np.arange(n // b, dtype=PETSc.IntType) for n, b in zip(matrix.shape, sizes, strict=True)
    ]
    alias.setLGMap(
        *(
            PETSc.LGMap().create(own, b, PETSc.COMM_SELF)
            for own, b in zip(blocks, sizes, strict=True)
        )
    )
    alias.setBlockSizes(*sizes)
    return alias
