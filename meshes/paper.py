"""The meshes of the paper's two problems."""

from importlib.resources import as_file, files
from typing import Any

from meshes.backend import communicator, create_mesh, load_dolfinx
from rom.arguments import whole_number

# Both limits keep a mesh near 100 million triangles, so that a slip cannot exhaust the memory.
MAX_DIVISIONS = 7000
MAX_REFINEMENTS = 8


def square(n: int, *, comm: Any = None) -> Any:
    """The square [-1, 1]² in 2n² triangles.

    Args:
        n: The number of edges along each side.
        comm: The MPI communicator. By default each process gets a whole mesh of its own.

    Returns:
        A `dolfinx.mesh.Mesh`.
    """
    n = whole_number("n", n, most=MAX_DIVISIONS)
    return load_dolfinx().mesh.create_rectangle(communicator(comm), [(-1, -1), (1, 1)], (n, n))


def dolphin(refinements: int = 0, *, comm: Any = None) -> Any:
    """The unit square around a dolphin, in 1,350 triangles.

    The mesh is by the DOLFIN authors, under LGPL-3.0-or-later: see `dolphin.NOTICE`.

    Args:
        refinements: How many times to split every triangle in four.
        comm: The MPI communicator. By default each process gets a whole mesh of its own.

    Returns:
        A `dolfinx.mesh.Mesh`.
    """
    refinements = whole_number("refinements", refinements, least=0, most=MAX_REFINEMENTS)
    dolfinx = load_dolfinx()
    import meshio

    with as_file(files("meshes") / "dolphin.msh") as path:
        source = meshio.gmsh.read(path)
    mesh = create_mesh(source.points[:, :2], source.cells_dict["triangle"], "triangle", 1, comm)
    for _ in range(refinements):
        mesh.topology.create_entities(1)
        mesh = dolfinx.mesh.refine(mesh)[0]
    return mesh
