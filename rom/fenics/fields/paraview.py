"""A model's fields as ParaView files, in cells of the fields' own degree."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import basix
import numpy as np

from rom.analysis.subjects import Subject, require_geometry
from rom.errors import InputError, RomWarning
from rom.fenics.fields.evaluation import Places
from rom.fenics.fields.lattice import Lattice, exact_degree
from rom.fenics.fields.sampling import MeshField, Sampled, mesh_fields
from rom.files import vtk
from rom.files.atomic import PathLike, as_path, check_writable
from rom.problem.contract import with_mask
from rom.problem.dolfinx_internals import vtk_permutation

#: VTK's numbers for the linear cell, the quadratic cell, and the Lagrange cell of any degree.
_CELL_TYPES = {
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 29, 72),
}


def export(subjects: Sequence[Subject], path: PathLike) -> Path:
    """Write one subject to a .vtu file, or any number to a .pvd series."""
    target, first = as_path(path), subjects[0]
    suffix = target.suffix.lower()
    if suffix not in vtk.SUFFIXES or (suffix == ".vtu" and len(subjects) > 1):
        remedy = (
            "End the name in .vtu for one field, or in .pvd for a sweep."
            if first.time is None
            else "End the name in .pvd for all times, or take one: model.at(t), or --time T."
        )
        raise InputError(f"Cannot write {len(subjects):,} frame(s) to {target.name}. {remedy}")
    require_geometry(first)
    check_writable(path)
    by_mesh: dict[int, list[MeshField]] = {}
    for part in mesh_fields(first.model._blocks):
        by_mesh.setdefault(id(part.layout.mesh), []).append(part)
    grids = [_Grid(parts) for parts in by_mesh.values()]
    steps = ([grid.frame(subject) for grid in grids] for subject in subjects)
    if suffix == ".pvd":
        vtk.write_series(target, steps, _times(subjects))
    elif len(files := vtk.write_grids(target, next(steps))) > 1:
        warnings.warn(
            f"A .vtu file holds one mesh, so the fields went to {', '.join(f.name for f in files)}."
            " End the name in .pvd for one file that opens them together.",
            RomWarning,
            stacklevel=4,
        )
    return target


class _Grid:
    """The grid of one mesh, and all the fields on it."""

    def __init__(self, parts: Sequence[MeshField]) -> None:
        layout, fields = parts[0].layout, [part.field for part in parts]
        if layout.cell.name not in _CELL_TYPES:
            raise InputError(
                f"Cannot write {layout.cell.name} cells. Write model.function(mu) with dolfinx.io."
            )
        degree = exact_degree(layout, fields)
        lattice = Lattice(layout, [f for f in fields if f.element.embedded_superdegree], degree)
        middle = basix.geometry(layout.cell).mean(axis=0)
        centres = Places(lattice.owners, np.tile(middle, (len(lattice.owners), 1)))
        self._parts, self._lattice = parts, lattice
        self._sampled = [
            Sampled(part, lattice.places if part.field.element.embedded_superdegree else centres)
            for part in parts
        ]
        order = np.argsort(vtk_permutation(layout.mesh.topology.cell_type, lattice.cells.shape[1]))
        if layout.cell.name == "hexahedron" and degree > 2:
            last_edges = order[8 + 10 * (degree - 1) : 8 + 12 * (degree - 1)]
            last_edges[:] = np.roll(last_edges, degree - 1)  # swapped in file version 1.0
        self._cells = lattice.cells[:, order]
        self._cell_type = _CELL_TYPES[layout.cell.name][min(degree, 3) - 1]

    def frame(self, subject: Subject) -> vtk.Frame:
        on_points: dict[str, np.ndarray] = {}
        on_cells: dict[str, np.ndarray] = {}
        for part, sampled in zip(self._parts, self._sampled, strict=True):
            element = part.field.element
            values = _in_3d(sampled.values(subject), len(element.reference_value_shape))
            arrays = on_points if element.embedded_superdegree else on_cells
            arrays |= _real(part.field.name, values)
        points = self._parts[0].nodes(self._lattice, subject)
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        grid = vtk.Grid(points, self._cells, self._cell_type)
        return vtk.Frame(grid, on_points, on_cells, _constants(subject))


def _constants(subject: Subject) -> dict[str, np.ndarray]:
    """The parameters, the time, and the solver's plain arrays."""
    constants = {name: np.array([value]) for name, value in subject.point.items()}
    if subject.time is not None:
        constants["TimeValue"] = np.array([subject.time])  # the name that ParaView looks for
    if plain := [block for block in subject.model._blocks if block.space is None]:
        values = np.ma.filled(with_mask(subject.values(), subject.model._masked), np.nan)
        for block in plain:
            name = f"{block.name}_result" if block.name in constants else block.name
            constants |= _real(name, values[block.values])
    return constants


def _real(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    if np.iscomplexobj(values):
        return {f"{name}_real": values.real, f"{name}_imag": values.imag}
    return {name: values}


def _in_3d(values: np.ndarray, rank: int) -> np.ndarray:
    """ParaView knows vectors and tensors only in three dimensions."""
    if (rank, values.shape[1]) == (1, 2):
        return np.pad(values, [(0, 0), (0, 1)])
    if (rank, values.shape[1]) == (2, 4):
        return np.pad(values.reshape(-1, 2, 2), [(0, 0), (0, 1), (0, 1)]).reshape(-1, 9)
    return values


def _times(subjects: Sequence[Subject]) -> list[float]:
    """The real times; or the swept parameter, if just one changes and rises; or a count."""
    if times := [subject.time for subject in subjects if subject.time is not None]:
        return times
    table = np.array([list(subject.point.values()) for subject in subjects])
    swept = table[:, (table != table[0]).any(axis=0)]
    if swept.shape[1] == 1 and (np.diff(swept[:, 0]) > 0).all():
        return swept[:, 0].tolist()
    return list(range(len(subjects)))
