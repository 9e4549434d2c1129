"""A residual and its Jacobian on plain arrays, each term assembled only when it changes."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from rom.errors import InputError
from rom.fenics.forms.blocks import Term
from rom.fenics.forms.equation import Equations, partition
from rom.fenics.forms.unknowns import Unknowns, array_size
from rom.fenics.solvers.assembly import Assembler, Compile
from rom.problem.norms import empty_matrix


class Sum:
    """Adds several forms to one array."""

    def __init__(self) -> None:
        self._direct: list[tuple[Assembler, slice]] = []
        self._scattered: list[tuple[Assembler, np.ndarray, np.ndarray, np.ndarray]] = []

    def include(self, assembler: Assembler, place: slice = slice(None)) -> None:
        """Take in a form that is assembled into a slice of the array."""
        self._direct.append((assembler, place))

    def scatter(
        self, assembler: Assembler, own: np.ndarray, sources: np.ndarray, targets: np.ndarray
    ) -> None:
        """Take in a form that is assembled into an array of its `own`, and copied from there."""
        self._scattered.append((assembler, own, sources, targets))

    def inputs(self) -> np.ndarray:
        """All the numbers on which the result depends."""
        assemblers = [part[0] for part in self._direct] + [part[0] for part in self._scattered]
        return np.concatenate([[], *(assembler.inputs() for assembler in assemblers)])

    def add_to(self, out: np.ndarray) -> None:
        """Add all the forms to `out`."""
        for assembler, place in self._direct:
            assembler.add_to(out[place])
        for assembler, own, sources, targets in self._scattered:
            own[:] = 0
            assembler.add_to(own)
            out[targets] += own[sources]


class _Cached:
    """A term that does not depend on x, assembled again only when its data change."""

    def __init__(self, assembler: Sum, scratch: np.ndarray) -> None:
        self._assembler, self._scratch = assembler, scratch
        self._inputs: np.ndarray | None = None
        self.values = scratch

    def update(self) -> np.ndarray:
        """The term's values. It is the very same array for as long as they stay the same."""
        inputs = self._assembler.inputs()
        if self._inputs is None or not np.array_equal(inputs, self._inputs):
            self._inputs = None
            self._scratch[:] = 0
            self._assembler.add_to(self._scratch)
            self.values, self._inputs = self._scratch.copy(), inputs
        return self.values


class Discretisation:
    """The equations without boundary conditions. A rank of a distributed mesh has its cells' share.

    Attributes:
        matrix: The Jacobian, as of the last `linearise`.
        linear: Whether it is the same for all x.
        jacobian: Its terms.
        preconditioner: The matrix of the user's `P`, if there is one, as of `precondition`.
    """

    def __init__(self, equations: Equations, unknowns: Unknowns, compiler: Compile) -> None:
        self.unknowns = unknowns
        self._operator = vector_sum(equations.operator, unknowns, compiler)
        load = vector_sum(equations.load, unknowns, compiler)
        self._load = _Cached(load, np.zeros(unknowns.size, unknowns.dtype))
        groups = _derivatives(equations.operator, unknowns)
        if not any(groups):
            raise InputError("The derivative of F with respect to u is zero. Check the form.")
        self.linear, self.jacobian = not groups[0], _by_mesh([*groups[0], *groups[1]])
        self.matrix, (self._varying, steady) = _matrix_sums(groups, unknowns, compiler)
        self._steady = _Cached(steady, self.matrix.data)
        self.preconditioner: sparse.csr_matrix | None = None
        if equations.preconditioner:
            self.preconditioner, (self._own,) = _matrix_sums(
                [equations.preconditioner], unknowns, compiler
            )

    def prepare(self) -> None:
        """Take in new values of the parameters."""
        self._load.update()

    def residual(self, x: np.ndarray) -> np.ndarray:
        """F(x)."""
        self.unknowns.set(x)
        residual = self._load.values.copy()
        self._operator.add_to(residual)
        return residual

    def linearise(self, x: np.ndarray) -> object:
        """Assemble the Jacobian at x into `matrix`.

        Returns:
            A token. It is the very same object as last time only if the Jacobian is the same.
        """
        self.unknowns.set(x)
        self.matrix.data[:] = steady = self._steady.update()
        self._varying.add_to(self.matrix.data)
        return steady if self.linear else object()

    def precondition(self) -> sparse.csr_matrix:
        """Assemble `preconditioner` at the last x, and return it."""
        assert self.preconditioner is not None
        self.preconditioner.data[:] = 0
        self._own.add_to(self.preconditioner.data)
        return self.preconditioner


def vector_sum(terms: Sequence[Term], unknowns: Unknowns, compiler: Compile) -> Sum:
    """What adds linear forms to a vector like that of the unknowns."""
    total = Sum()
    for term in _by_mesh(terms):
        total.include(Assembler(term.form, compiler), unknowns.slices[term.row])
    return total


def _derivatives(operator: Sequence[Term], unknowns: Unknowns) -> list[list[Term]]:
    """The Jacobian's terms that depend on the unknowns, and those that do not."""
    groups: list[list[Term]] = [[], []]
    for form, row, _ in operator:
        for column, u in enumerate(unknowns.functions):
            if u in form.coefficients():
                J = ufl.algorithms.expand_derivatives(ufl.derivative(form, u))
                for group, part in zip(groups, partition(J, unknowns.functions), strict=True):
                    group += [] if part.empty() else [Term(part, row, column)]
    return groups


def _by_mesh(terms: Sequence[Term]) -> list[Term]:
    """The terms, split so that each is an integral over one mesh, as DOLFINx needs."""
    split = []
    for term in terms:
        meshes = dict.fromkeys(integral.ufl_domain() for integral in term.form.integrals())
        split += [term._replace(form=ufl.Form(term.form.integrals_by_domain(m))) for m in meshes]
    return split


def _matrix_sums(
    groups: Sequence[Sequence[Term]], unknowns: Unknowns, compiler: Compile
) -> tuple[sparse.csr_matrix, list[Sum]]:
    """One matrix with room for all bilinear terms, and for each group what adds it to that."""
    sums, size = [Sum() for _ in groups], unknowns.size
    parts = [(total, t) for total, own in zip(sums, groups, strict=True) for t in _by_mesh(own)]
    on_one_mesh = len({term.form.integrals()[0].ufl_domain() for _, term in parts}) == 1
    if len(unknowns.spaces) == 1 and unknowns.comm.size == 1 and on_one_mesh:
        storage = empty_matrix(*(compiler(term.form) for _, term in parts))
        for total, term in parts:
            total.include(Assembler(term.form, compiler, storage))
        return storage[1], sums

    # An entry's key is its place in the dense matrix. The solvers need a symmetric pattern.
    blocks = [_Block(term, unknowns, compiler) for _, term in parts]
    keys = np.concatenate([np.arange(size) * (size + 1), *(block.keys for block in blocks)])
    keys = np.union1d(keys, keys % size * size + keys // size)
    pattern = keys % size, keys.searchsorted(np.arange(size + 1) * size)
    matrix = sparse.csr_matrix((np.zeros(len(keys), unknowns.dtype), *pattern), (size, size))
    for (total, _), block in zip(parts, blocks, strict=True):
        total.scatter(block.assembler, block.data, block.kept, keys.searchsorted(block.keys))
    return matrix, sums


class _Block:
    """A bilinear term with a matrix of its own, and the keys of the entries that are `kept`."""

    def __init__(self, term: Term, unknowns: Unknowns, compiler: Compile) -> None:
        assert term.column is not None
        own = fem.create_matrix(compiler(term.form), la.BlockMode.expanded)
        V, indptr = unknowns.spaces[term.column], own.indptr
        step, width = V.dofmap.index_map_bs, array_size(V)
        # DOLFINx appends columns for what other ranks would add to this one's rows.
        shape = len(indptr) - 1, max(width, (own.indices.max(initial=0) // step + 1) * step)
        view = sparse.csr_matrix((own.data, own.indices, indptr), shape)
        view.data = self.data = own.data
        self.assembler = Assembler(term.form, compiler, (own, view))
        self.kept = np.flatnonzero(own.indices < width)
        rows = unknowns.slices[term.row].start + np.repeat(np.arange(shape[0]), np.diff(indptr))
        columns = unknowns.slices[term.column].start + own.indices.astype(np.int64)
        self.keys = (rows * unknowns.size + columns)[self.kept]
