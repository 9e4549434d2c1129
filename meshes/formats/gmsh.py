"""Gmsh files, formats 2.2 and 4.1, in text or binary.

meshio reads the nodes and the elements. The groups are read here, because meshio fails on a file
in which only some entities have one, and keeps one group for each entity and for each name.
"""

import re
import struct
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from meshes.cells import Block, Contents, shape_named
from rom.errors import InputError

TAGS = "gmsh:physical"
_SECTION = re.compile(rb"\$(\w+)[ \t]*\r?\n")


def read(data: bytes) -> Contents:
    """Read the bytes of a .msh file."""
    sections = _sections(data)
    version, mode, size = sections["MeshFormat"].split()[:3]
    binary, modern = mode == b"1", version == b"4.1"
    if not modern and not version.startswith(b"2"):
        raise InputError(
            f"Gmsh's format {version.decode()} is not supported. Save it in format 4.1 or 2.2."
        )
    if "PartitionedEntities" in sections:
        raise InputError("it is partitioned. Save the mesh in Gmsh without partitions.")
    if "ParametricNodes" in sections:
        raise InputError("it has parametric nodes. Save it with Mesh.SaveParametric = 0.")
    mesh = _nodes_and_elements(sections, binary, modern)
    groups = {}
    if modern and "Entities" in sections:
        groups = _groups(_Numbers(sections["Entities"], binary, int(size)))
    blocks = []
    for k, cells in enumerate(mesh.cells):
        shape = shape_named(cells.type)
        blocks.append(Block(shape, cells.data))
        if modern and len(cells.data):
            for tag in groups.get((shape.dim, int(mesh.cell_data["gmsh:geometrical"][k][0])), []):
                blocks.append(Block(shape, cells.data, {TAGS: np.full(len(cells.data), tag)}))
        elif TAGS in mesh.cell_data:
            blocks[-1].arrays[TAGS] = mesh.cell_data[TAGS][k]
    return Contents(mesh.points, blocks, list(_names(sections.get("PhysicalNames", b""))))


def _sections(data: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while opening := _SECTION.search(data, position):
        name = opening[1].decode()
        position = data.find(b"$End" + opening[1], opening.end())
        if position < 0:
            raise InputError(f"it is cut short inside ${name}. Copy or export it again.")
        sections.setdefault(name, data[opening.end() : position])
        position += len("$End")
    if "NOD" in sections:
        raise InputError("Gmsh's format 1 is not supported. Save it in format 4.1 or 2.2.")
    for name in ("MeshFormat", "Elements"):
        if name not in sections:
            raise InputError(f"it has no ${name} section. Generate the mesh, then save it.")
    return sections


def _nodes_and_elements(sections: dict[str, bytes], binary: bool, modern: bool) -> Any:
    import meshio

    kept = {name: sections.get(name, b"0\n") for name in ("MeshFormat", "Nodes", "Elements")}
    if not binary:
        kept = {name: re.sub(rb"\n\s+", b"\n", body.lstrip()) for name, body in kept.items()}
        _check_text(kept["Nodes"], kept["Elements"], modern)
    with tempfile.TemporaryFile() as file:  # NumPy, under meshio, reads from real files only
        for name, body in kept.items():
            file.writelines([f"${name}\n".encode(), body, f"$End{name}\n".encode()])
        file.seek(0)
        try:
            return meshio.gmsh.main.read_buffer(file)
        except meshio.ReadError as error:
            if "parametric" in str(error):
                raise InputError(
                    "it has parametric nodes. Save it with Mesh.SaveParametric = 0."
                ) from None
            raise
        except IndexError as error:
            raise InputError("an element refers to a node that is not listed.") from error


def _check_text(nodes: bytes, elements: bytes, modern: bool) -> None:
    """Refuse what meshio would misread without a word."""
    if b"," in nodes:
        raise InputError("its coordinates have decimal commas. Export it with decimal points.")
    from_zero = nodes.split(maxsplit=4)[2] == b"0" if modern else re.search(rb"\n0\s", nodes)
    if from_zero:
        raise InputError("its nodes are numbered from 0, but Gmsh's format counts from 1.")
    for name, body in () if modern else (("nodes", nodes), ("elements", elements)):
        declared, listed = int(body.split(maxsplit=1)[0]), body.rstrip().count(b"\n")
        if declared != listed:
            raise InputError(f"it declares {declared:,} {name} but lists {listed:,}.")


class _Numbers:
    """The numbers of a section, one after another, from text or binary."""

    def __init__(self, body: bytes, binary: bool, size: int) -> None:
        self._body, self._offset = body, 0
        self._words = None if binary else iter(body.split())
        self._codes = {"int": "i", "size": "Q" if size == 8 else "I", "real": "d"}

    def take(self, kind: str, count: int = 1) -> list[Any]:
        if self._words is not None:
            return [(float if kind == "real" else int)(next(self._words)) for _ in range(count)]
        layout = struct.Struct(f"={count}{self._codes[kind]}")
        self._offset += layout.size
        return list(layout.unpack_from(self._body, self._offset - layout.size))


def _groups(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity, by its dimension and number."""
    groups = {}
    for dim, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            (entity,) = numbers.take("int")
            numbers.take("real", 6 if dim else 3)  # the bounding box
            # A tag's sign only gives the entity's orientation in that group.
            groups[dim, entity] = [abs(t) for t in numbers.take("int", *numbers.take("size"))]
            if dim:
                numbers.take("int", *numbers.take("size"))  # the boundary
    return groups


def _names(body: bytes) -> Iterator[tuple[str, int, int]]:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
    for line in text.strip().splitlines()[1:]:
        if line.strip():
            dim, tag, name = line.split(maxsplit=2)
            yield name.strip().strip('"'), int(dim), int(tag)
