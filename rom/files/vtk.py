"""ParaView's XML files: a grid with its fields (.vtu), and a series of such files (.pvd)."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from rom.files.atomic import replacing

SUFFIXES = (".vtu", ".pvd")


class Grid(NamedTuple):
    """Points (n, 3), and cells (m, nodes) of one VTK type, with their nodes in VTK's order."""

    points: np.ndarray
    cells: np.ndarray
    cell_type: int


class Frame(NamedTuple):
    """Real arrays by name: (n, components) on the points, (m, components) on the cells."""

    on_points: Mapping[str, np.ndarray]
    on_cells: Mapping[str, np.ndarray]
    constants: Mapping[str, float]


def write_grid(path: Path, grid: Grid, frame: Frame) -> None:
    """Write one .vtu file."""
    with replacing(path) as temporary:
        _write(temporary, _unstructured(grid, frame))


def write_series(path: Path, grid: Grid, frames: Iterable[Frame], times: Sequence[float]) -> None:
    """Write NAME.pvd, and beside it NAME_0000.vtu and so on, one frame at a time.

    An earlier series of that name is replaced only when every frame has been written.
    """
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    with ExitStack() as stack:
        index = stack.enter_context(replacing(path))
        for number, (time, frame) in enumerate(zip(times, frames, strict=True)):
            member = path.with_name(f"{path.stem}_{number:04d}.vtu")
            _write(stack.enter_context(replacing(member)), _unstructured(grid, frame))
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(float(time)), part="0", file=member.name
            )
        _write(index, root)


def _unstructured(grid: Grid, frame: Frame) -> ElementTree.Element:
    root = ElementTree.Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",  # some readers, such as meshio, refuse later versions
        byte_order="LittleEndian",
        header_type="UInt64",
    )
    body = ElementTree.SubElement(root, "UnstructuredGrid")
    if frame.constants:
        section = ElementTree.SubElement(body, "FieldData")
        for name, value in frame.constants.items():
            _array(section, name, np.array([value]), "Float64").set("NumberOfTuples", "1")
    count, nodes = grid.cells.shape
    piece = ElementTree.SubElement(
        body, "Piece", NumberOfPoints=str(len(grid.points)), NumberOfCells=str(count)
    )
    _array(ElementTree.SubElement(piece, "Points"), "Points", grid.points, "Float64")
    section = ElementTree.SubElement(piece, "Cells")
    _array(section, "connectivity", grid.cells.ravel(), "Int64")
    _array(section, "offsets", nodes * np.arange(1, count + 1), "Int64")
    _array(section, "types", np.full(count, grid.cell_type), "UInt8")
    for tag, arrays in (("PointData", frame.on_points), ("CellData", frame.on_cells)):
        section = ElementTree.SubElement(piece, tag)
        for name, values in arrays.items():
            _array(section, name, values, "Float64")
            if role := {1: "Scalars", 3: "Vectors"}.get(values.shape[1]):
                section.attrib.setdefault(role, name)  # what ParaView shows first
    return root


def _array(
    parent: ElementTree.Element, name: str, values: np.ndarray, kind: str
) -> ElementTree.Element:
    node = ElementTree.SubElement(parent, "DataArray", type=kind, Name=name, format="binary")
    if values.ndim == 2 and values.shape[1] > 1:
        node.set("NumberOfComponents", str(values.shape[1]))
    data = values.astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    node.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    return node


def _write(path: Path, root: ElementTree.Element) -> None:
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
