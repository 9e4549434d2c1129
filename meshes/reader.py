"""Read a mesh with its tags, from one file or with companions."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from meshes.backend import create_mesh, load_dolfinx
from meshes.cells import Block, Contents, locate
from meshes.formats import dolfin, gmsh, vtu, xdmf
from meshes.formats.source import blame, file_bytes, parse_xml
from meshes.geometry import Geometry, check_numbers, geometry
from meshes.tags import Tags, collect, mesh_tags, warn
from rom.errors import InputError

# The names that dolfin-convert and the usual meshio scripts give to files of tags.
_COMPANIONS = {
    "cell": ["{}_physical_region", "{}_subdomains", "{}_cells", "{}_cell_tags", "{}_cf"],
    "facet": [
        *("{}_facet_region", "{}_boundaries", "{}_facets", "{}_facet_tags", "{}_mf", "{}_mt"),
        "facet_{}",
    ],
}
_BESIDE_MESH = {"cell": ["cf", "subdomains"], "facet": ["mf", "mt", "facets", "boundaries"]}


@dataclass(frozen=True)
class MeshData:
    """A mesh with its tags.

    Attributes:
        mesh: The `dolfinx.mesh.Mesh`.
        cell_tags: `dolfinx.mesh.MeshTags` of the cells, or None if the files have none.
        facet_tags: The same for the facets.
        names: The tag of each named group of cells or facets, so that
            `facet_tags.find(names["inlet"])` gives the facets of the inlet.
    """

    mesh: Any
    cell_tags: Any
    facet_tags: Any
    names: dict[str, int]


def read(
    path: str | os.PathLike[str],
    *,
    cell_tags: str | os.PathLike[str] | None = None,
    facet_tags: str | os.PathLike[str] | None = None,
    array: str | None = None,
    comm: Any = None,
) -> MeshData:
    """Read a Gmsh, XDMF, VTU or legacy DOLFIN XML file, gzipped or not.

    Args:
        path: The mesh file. Its content tells the format.
        cell_tags: A file to take the cell tags from. By default they come from the mesh file,
            or else from a companion with a usual name, such as `NAME_physical_region.xml`.
        facet_tags: The same for the facets, such as `NAME_facet_region.xml` or `mf.xdmf`.
        array: The name of the array that holds the tags, in a file with several.
        comm: The MPI communicator. By default each process gets a whole mesh of its own.

    Raises:
        InputError: A file cannot be read, or does not describe one valid mesh.
    """
    path = _path("path", path)
    load_dolfinx()  # before `blame`, since its absence is not the file's fault
    with blame(path):
        contents = _contents(path)
        arrays = geometry(contents)
    dim = arrays.shape.dim
    files = _Files(path, contents, arrays, array)
    tags = {dim: files.tags("cell", cell_tags), dim - 1: files.tags("facet", facet_tags)}
    if array is not None and array not in files.arrays:
        found = ", ".join(map(repr, sorted(files.arrays))) or "none"
        raise InputError(f"{path} has no array {array!r} on its cells or facets. It has: {found}.")
    mesh = create_mesh(arrays.points, arrays.cells, arrays.shape.name, arrays.order, comm)
    cells, facets = (mesh_tags(mesh, k, tags[k]) for k in (dim, dim - 1))
    return MeshData(mesh, cells, facets, _names(contents, dim))


def _path(name: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must be the path of a file, not {given!r:.80}.")
    return Path(given).expanduser()


def _contents(path: Path, mesh: Contents | None = None) -> Contents:
    """Read a mesh file or, given the `mesh` that it belongs to, a file of tags."""
    data = file_bytes(path)
    markup = data[:10_000] if data.startswith(b"<") else b""
    if data.startswith(b"$"):
        contents = gmsh.read(data)
    elif b"<VTKFile" in markup:
        contents = vtu.read(data)
    elif b"<Xdmf" in markup:
        contents = xdmf.read(parse_xml(data), path.parent, mesh.points if mesh else None)
    elif b"<dolfin" in markup:
        if mesh is None:
            contents = dolfin.read(parse_xml(data))
        else:
            cells = mesh.of_dim(mesh.dim)[0]
            contents = Contents(mesh.points, [cells, *dolfin.markers(parse_xml(data), cells)])
    else:
        raise InputError(_other_format(path, data))
    check_numbers(contents)
    return contents


def _other_format(path: Path, data: bytes) -> str:
    if data.startswith(b"\x89HDF") and path.suffix.lower() in (".h5", ".hdf5"):
        return "it holds only the HDF5 data. Read the .xdmf file that describes them."
    if path.suffix.lower() in (".geo", ".step", ".stp", ".brep", ".iges"):
        return "it describes a geometry, not a mesh. Mesh it first, with 'gmsh -2' or 'gmsh -3'."
    return (
        "it is not in the Gmsh, XDMF, VTU or DOLFIN XML format. Export it as one of these, or "
        "try 'meshio convert FILE mesh.vtu'."
    )


class _Files:
    """A mesh file and its companions, as sources of tags."""

    def __init__(self, path: Path, contents: Contents, mesh: Geometry, array: str | None) -> None:
        self._path, self._contents, self._mesh, self._array = path, contents, mesh, array
        self.arrays: set[str] = set()

    def tags(self, kind: str, given: Any) -> Tags | None:
        dim = self._mesh.shape.dim - (kind == "facet")
        if given is not None:
            path = _path(f"{kind}_tags", given)
            if (tags := self._from_companion(path, dim)) is None:
                raise InputError(f"{path} has no tags on the {kind}s of {self._path}.")
            return tags
        with blame(self._path):
            tags = self._collect(self._contents.of_dim(dim), dim)
        for path in self._companions(kind) if tags is None else ():
            try:
                if (tags := self._from_companion(path, dim)) is not None:
                    break
            except InputError as error:  # nobody asked for this file, so the mesh still loads
                warn(f"No {kind} tags were taken from a companion. {error}")
        return tags

    def _collect(self, blocks: list[Block], dim: int) -> Tags | None:
        self.arrays.update(name for block in blocks for name in block.arrays)
        return collect(blocks, self._mesh, dim, self._array)

    def _companions(self, kind: str) -> Iterator[Path]:
        name = Path(self._path.name.removesuffix(".gz"))
        stems = [pattern.format(name.stem) for pattern in _COMPANIONS[kind]]
        if kind == "facet":  # DOLFIN's demos keep facet markers as NAME_subdomains
            stems.append(f"{name.stem}_subdomains")
        for stem in stems + (_BESIDE_MESH[kind] if name.stem == "mesh" else []):
            for suffix in (name.suffix, f"{name.suffix}.gz"):
                if (path := self._path.with_name(stem + suffix)).is_file():
                    yield path

    def _from_companion(self, path: Path, dim: int) -> Tags | None:
        with blame(path):
            companion = _contents(path, self._contents)
            numbers = locate(companion.points, self._contents.points)
            blocks = [Block(b.shape, numbers[b.vertices], b.arrays) for b in companion.of_dim(dim)]
            if any((block.nodes < 0).any() for block in blocks):
                raise InputError(f"its points are not those of {self._path}.")
            tags = self._collect(blocks, dim)
        if tags is not None:
            self._contents.names += [group for group in companion.names if group[1] == dim]
        return tags


def _names(contents: Contents, dim: int) -> dict[str, int]:
    cells, facets = ({n: tag for n, d, tag in contents.names if d == k} for k in (dim, dim - 1))
    for name in cells.keys() & facets.keys():
        if cells[name] != facets[name]:
            warn(
                f"{name!r} names both the cells tagged {cells[name]} and the facets tagged "
                f"{facets[name]}. The names hold the facets' tag."
            )
    return cells | facets
