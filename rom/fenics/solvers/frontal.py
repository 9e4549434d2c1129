"""A sparse direct solver for real matrices that are factored, or applied, thousands of times.

All index work is done once. The factors are dense blocks in single precision, which suffices
because the nonlinear iteration corrects against residuals in double precision. An elimination
in single precision perturbs the matrix, and fails beyond a condition number of about 1e7. Rounding
the result of one in double precision perturbs only the inverse, which is harmless far beyond that.
"""

import copy
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rom.fenics.forms.unknowns import Unknowns
from rom.fenics.solvers import tuning
from rom.fenics.solvers.dissection import Node, dissect, extents
from rom.fenics.solvers.kernels import PAD, Record, aligned, library, pointer
from rom.fenics.solvers.linear import Breakdown
from rom.problem.dolfinx_internals import cell_nodes
from rom.problem.finite_elements import cell_dofs


class Frontal:
    """Factors a matrix of fixed pattern, restricted to the dofs of an elimination tree.

    Args:
        matrix: A structurally symmetric matrix, whose entries `factor` reads anew each time.
        nodes: The elimination tree.
        borders: For each node, the later dofs that it touches, by their place in the order.

    Attributes:
        precise: Whether it eliminates in double precision.
        entries: How many numbers the factors hold.
        operations: About how many multiplications it takes to compute them.
        softness: For each pivot, the absolute sum of its row in the inverse of its front's block.
            A nearly singular matrix makes some of them large.
    """

    setup_cost = tuning.FRONTAL_SETUP_COST
    iterative = False

    def __init__(
        self, matrix: sparse.csr_matrix, nodes: Sequence[Node], borders: Sequence[np.ndarray]
    ) -> None:
        self._matrix = matrix
        dofs = np.concatenate([node.dofs for node in nodes])
        k = np.array([len(node.dofs) for node in nodes])
        r = np.array([len(border) for border in borders])
        pivots = _offsets(k)
        fronts = [np.r_[pivots[f] : pivots[f + 1], border] for f, border in enumerate(borders)]
        heights = -(-(k + r) // PAD) * PAD
        runs = [np.empty((0, 3))] * len(nodes)
        stacked = deepest = 0
        for node, front, size in zip(nodes, fronts, r, strict=True):
            for child in node.children:
                runs[child] = _runs(front.searchsorted(borders[child]))
            stacked += size**2 - (r[node.children] ** 2).sum()
            deepest = max(deepest, stacked)
        sources, targets = _entry_map(matrix, dofs, pivots, fronts, heights)

        self._plan = Record(
            "plan",
            order=matrix.shape[0],
            fronts=len(nodes),
            backward=k @ r,
            indptr=matrix.indptr.astype(np.int32),
            dof=dofs.astype(np.int32),
            pivots=pivots,
            **_ragged("borders", "border", borders),
            **_ragged("entries", "source", sources),
            target=np.concatenate(targets).astype(np.int32),
            **_ragged("children", "child", [node.children for node in nodes]),
            **_ragged("runs", "run", runs),
        )
        self._lengths = int(k @ (k + r)), int(k @ r), len(dofs), int(heights.max()), int(deepest)
        self.entries, self.operations = int(k @ (k + 2 * r)), float(k @ (k + r) ** 2.0)
        self._workspaces: dict[bool, Record] = {}
        self._allocate(precise=False)

    def _allocate(self, precise: bool) -> None:
        forward, backward, order, height, deepest = self._lengths
        self.precise, self.softness = precise, np.zeros(order, np.float32)
        self._factors = Record(
            "factors",
            scales=np.zeros(self._matrix.shape[0]),
            forward=aligned(forward),
            backward=aligned(backward),
            work=aligned(order),
            given=aligned(height),
            found=aligned(height),
            softness=self.softness,
            rows=np.zeros(order, np.int32),
        )
        if precise not in self._workspaces:
            real = np.float64 if precise else np.float32
            self._workspaces[precise] = Record(
                "workspace",
                scaled=aligned(self._matrix.nnz, real),
                front=aligned(height**2, real),
                panel=aligned(height * PAD, real),
                stack=aligned(deepest, real),
            )

    def twin(self, precise: bool = False) -> "Frontal":
        """A solver with this plan and factors of its own. It is `precise` at least if this is."""
        twin = copy.copy(self)
        twin._allocate(precise or self.precise)
        return twin

    def factor(self) -> None:
        """Factor the matrix's present entries."""
        kernel = (library("double") if self.precise else library()).lib.factor
        values, workspace = pointer(self._matrix.data), self._workspaces[self.precise]
        if not kernel(self._plan.address, values, self._factors.address, workspace.address):
            raise Breakdown("the Jacobian is singular or not finite")

    def solve(self, b: np.ndarray, inexact: bool = False) -> np.ndarray:
        """Solve for the factored dofs. The others keep their values in `b`."""
        x = b.copy()
        library().lib.substitute(self._plan.address, self._factors.address, pointer(x))
        return x


def frontal_solver(
    matrix: sparse.csr_matrix, unknowns: Unknowns, dofs: np.ndarray
) -> Frontal | None:
    """Plan the factorisation of the block of `dofs`, unless the matrix is complex or too large."""
    if matrix.dtype != np.float64 or matrix.nnz > tuning.MAX_MATRIX_ENTRIES or not len(dofs):
        return None
    nodes = ordering(matrix, unknowns, dofs)
    borders = _borders(matrix, nodes)
    k, r = np.array([len(node.dofs) for node in nodes]), np.array([len(b) for b in borders])
    if (k + r).max() > tuning.MAX_FRONT or k @ (k + 2 * r) > tuning.MAX_FACTOR_ENTRIES:
        return None
    return Frontal(matrix, nodes, borders)


def ordering(matrix: sparse.csr_matrix, unknowns: Unknowns, dofs: np.ndarray) -> list[Node]:
    """The elimination tree of the block of `dofs`, by nested dissection."""
    spaces, dim = unknowns.spaces, max(mesh.geometry.dim for mesh in unknowns.meshes)
    centres = np.vstack([V.mesh.geometry.x[cell_nodes(V.mesh)].mean(axis=1) for V in spaces])
    cells = [cell_dofs(V) + at.start for V, at in zip(spaces, unknowns.slices, strict=True)]
    most = max(own.shape[1] for own in cells)
    cells = [np.pad(own, [(0, 0), (0, most - own.shape[1])], "edge") for own in cells]
    count, labels = connected_components(_renumbered(matrix, dofs), directed=False)
    few = count <= tuning.MAX_COMPONENTS
    parts = [dofs[labels == label] for label in range(count)] if few else [dofs]
    return dissect(parts, *extents(matrix, np.vstack(cells), centres[:, :dim]))


def _borders(matrix: sparse.csr_matrix, nodes: Sequence[Node]) -> list[np.ndarray]:
    dofs = np.concatenate([node.dofs for node in nodes])
    graph = _renumbered(matrix, dofs)
    pivots = _offsets([len(node.dofs) for node in nodes])
    borders: list[np.ndarray] = []
    for node, start, end in zip(nodes, pivots[:-1], pivots[1:], strict=True):
        coupled = graph.indices[graph.indptr[start] : graph.indptr[end]]
        touched = np.concatenate([coupled, *(borders[child] for child in node.children)])
        borders.append(np.unique(touched[touched >= end]))
    return borders


def _renumbered(matrix: sparse.csr_matrix, dofs: np.ndarray) -> sparse.csr_matrix:
    """The pattern in the order of `dofs`. Each entry is one more than its index in the data."""
    numbers = np.arange(1, matrix.nnz + 1, dtype=np.int32)
    return sparse.csr_matrix((numbers, matrix.indices, matrix.indptr), matrix.shape)[dofs][:, dofs]


def _entry_map(
    matrix: sparse.csr_matrix,
    dofs: np.ndarray,
    pivots: np.ndarray,
    fronts: Sequence[np.ndarray],
    heights: np.ndarray,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each front, which entries of the matrix it takes, and where it puts them."""
    entries = _renumbered(matrix, dofs).tocoo()
    owner = np.repeat(np.arange(len(fronts)), np.diff(pivots))[np.minimum(entries.row, entries.col)]
    counts = np.bincount(owner, minlength=len(fronts))
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(counts)[:-1])
    local = np.zeros(len(dofs), np.int32)
    targets = []
    for group, front, height in zip(groups, fronts, heights, strict=True):
        local[front] = np.arange(len(front))
        targets.append(local[entries.col[group]] * height + local[entries.row[group]])
    return [entries.data[group] - 1 for group in groups], targets


def _runs(places: np.ndarray) -> np.ndarray:
    """Increasing integers as rows of (index, first value, length), one for each unbroken run."""
    starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    return np.column_stack([starts, places[starts], np.diff(starts, append=len(places))])


def _offsets(sizes: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(sizes)].astype(np.int32)


def _ragged(offsets: str, values: str, parts: Sequence) -> dict[str, np.ndarray]:
    joined = np.concatenate(parts).astype(np.int32).ravel()
    return {offsets: _offsets([len(part) for part in parts]), values: joined}
