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
    """One file: a grid, and real arrays by name.

    Attributes:
        on_points: Arrays (n, components).
        on_cells: Arrays (m, components).
        constants: Arrays (k,) that belong to no place, such as the parameters' values.
    """

    grid: Grid
    on_points: Mapping[str, np.ndarray]
    on_cells: Mapping[str, np.ndarray]
    constants: Mapping[str, np.ndarray]


def write_grids(path: Path, parts: Sequence[Frame]) -> list[Path]:
    """Write NAME.vtu, and NAME_part1.vtu and so on for further meshes. Return the files."""
    paths = [path.with_stem(_stem(path, part)) for part in range(len(parts))]
    with ExitStack() as stack:
        for member, frame in zip(paths, parts, strict=True):
            _write(stack.enter_context(replacing(member)), _unstructured(frame))
    return paths


def write_series(path: Path, steps: Iterable[Sequence[Frame]], times: Sequence[float]) -> None:
    """Write NAME.pvd, and beside it NAME_0000.vtu and so on, one step at a time.

    A step has a frame for each mesh. An earlier series of that name is replaced only when every
    frame has been written.
    """
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    with ExitStack() as stack:
        index = stack.enter_context(replacing(path))
        for number, (time, parts) in enumerate(zip(times, steps, strict=True)):
            for part, frame in enumerate(parts):
                member = path.with_name(f"{_stem(path, part)}_{number:04d}.vtu")
                _write(stack.enter_context(replacing(member)), _unstructured(frame))
                entry = {"timestep": repr(float(time)), "part": str(part), "file": member.name}
                if len(parts) > 1:  # ParaView's label of the block
                    entry["name"] = ", ".join([*frame.on_points, *frame.on_cells])
                ElementTree.SubElement(collection, "DataSet", entry)
        _write(index, root)


def _stem(path: Path, part: int) -> str:
    return f"{path.stem}_part{part}" if part else path.stem


def _unstructured(frame: Frame) -> ElementTree.Element:
    grid = frame.grid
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
        for name, values in frame.constants.items():
            _array(section, name, values, "Float64").set("NumberOfTuples", str(len(values)))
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
