"""VTK's unstructured grids, in XML."""

import re
import tempfile
from pathlib import Path

import numpy as np

from meshes.cells import Block, Contents, shape_named
from meshes.formats.source import parse_xml
from rom.errors import InputError


def read(data: bytes) -> Contents:
    """Read the bytes of a .vtu file."""
    import meshio

    opening = re.search(rb"<VTKFile[^>]*>", data)
    if opening is None or not re.search(rb"""["']UnstructuredGrid""", opening[0]):
        raise InputError("it is a VTK file, but no single unstructured grid. Save it as .vtu.")
    if b"</VTKFile>" not in data[-1000:]:
        raise InputError("it is cut short. Copy or export it again.")
    # meshio refuses later versions, which differ in nothing that is read here.
    data = data.replace(opening[0], re.sub(rb'version="2[.\d]*"', b'version="1.0"', opening[0]), 1)
    if b"<AppendedData" not in data:  # comments are often in a code page, which XML rejects
        data = re.sub(rb"(?s)<!--.*?-->", b"", data)
        parse_xml(data)  # meshio would hide what is wrong with it
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vtu")
        path.write_bytes(data)
        mesh = meshio.vtu.read(path)
    declared = sum(map(int, re.findall(rb"""<Piece[^>]*NumberOfCells=["']\s*(\d+)""", data)))
    if declared != (found := sum(len(cells.data) for cells in mesh.cells)):
        raise InputError(
            f"only {found:,} of its {declared:,} cells can be read. Save it in one piece, with "
            "triangles, quadrilaterals, tetrahedra or hexahedra."
        )
    blocks = [
        Block(shape_named(cells.type), cells.data, {n: a[k] for n, a in mesh.cell_data.items()})
        for k, cells in enumerate(mesh.cells)
    ]
    names = [
        (name, int(value[1]), int(value[0]))
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and value.dtype.kind in "iu"
    ]
    return Contents(mesh.points, blocks, names)
