"""All that reaches below the public API of DOLFINx, or differs between its versions.

Importing this loads no DOLFINx. What makes DOLFINx objects imports it when it is called.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rom.errors import RomError, warn

#: The release that the package is tested with.
SUPPORTED = (0, 11)
_NAME = ".".join(map(str, SUPPORTED))
_STOCK_FLAGS = (["-O2", "-g0"], ["-O2"])


def _version() -> tuple[str, tuple[int, ...]]:
    """That of the DOLFINx in use, as text and as (major, minor)."""
    text = str(getattr(sys.modules.get("dolfinx"), "__version__", _NAME))
    return text, tuple(int(number) for number in re.findall(r"\d+", text)[:2])


def check_version() -> None:
    """Refuse an older DOLFINx, and warn of a newer one."""
    text, release = _version()
    if release < SUPPORTED:
        raise RomError(
            f"This needs DOLFINx {_NAME}, but {text} is installed. Upgrade it, or install the "
            "'fenics' extra in a new environment. With any version, rom.Problem can wrap your own "
            "solver."
        )
    if release > SUPPORTED:
        warn(f"DOLFINx {text} is newer than {_NAME}, which this package is tested with.")


@contextmanager
def blaming_version(remedy: str = "") -> Iterator[None]:
    """Name the version as the cause, if another DOLFINx lacks what the block uses."""
    try:
        yield
    except (AttributeError, TypeError) as error:
        text, release = _version()
        if release == SUPPORTED:
            raise
        raise RomError(
            f"DOLFINx {text} differs from {_NAME}, which this package is written for ({error}). "
            f"Install DOLFINx {_NAME}. {remedy}".strip()
        ) from error


def _unwrapped(item: Any) -> Any:
    """The C++ object. DOLFINx 0.11 hands out some bare that later versions wrap."""
    return getattr(item, "_cpp_object", item)


@contextmanager
def watching_meshes() -> Iterator[set[int]]:
    """Collect on how many ranks the meshes lie that the block makes, also if it drops them."""
    kind = getattr(sys.modules.get("dolfinx.mesh"), "Mesh", None)
    sizes: set[int] = set()
    if kind is None:
        yield sizes
        return
    original = kind.__init__

    def noting(mesh: Any, *arguments: Any, **options: Any) -> None:
        original(mesh, *arguments, **options)
        sizes.add(mesh.comm.size)

    kind.__init__ = noting
    try:
        yield sizes
    finally:
        kind.__init__ = original


def has_one_cell_type(mesh: Any) -> bool:
    """Whether all cells have the same shape."""
    return len(getattr(mesh.geometry, "dofmaps", [None])) == 1


def cell_nodes(mesh: Any) -> np.ndarray:
    """For each cell, its rows of `mesh.geometry.x`."""
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def cell_origins(mesh: Any) -> np.ndarray:
    """Each cell's index in the source of the mesh. A submesh has none."""
    try:
        return np.asarray(mesh.topology.original_cell_index)
    except RuntimeError:
        return np.empty(0, np.int64)


def cell_permutations(mesh: Any) -> np.ndarray:
    """How each cell's edges and faces are turned, as bits."""
    topology = mesh.topology
    if hasattr(topology, "create_cell_permutations"):
        topology.create_cell_permutations()
    else:
        topology.create_entity_permutations()
    return np.array(topology.get_cell_permutation_info(), dtype=np.uint32)


def is_real_element(element: Any) -> bool:
    """Whether a Basix UFL element is one number for the whole mesh."""
    return bool(getattr(element, "is_real", False))


def collapsed(V: Any) -> tuple[Any, np.ndarray]:
    """A sub-space with a numbering of its own, and where its dofs lie in the whole space."""
    space, dofs = V.collapse()
    return space, np.asarray(dofs, dtype=np.intp).ravel()  # 0.11 has a list for each cell type


def constrains(bc: Any, V: Any) -> bool:
    """Whether a Dirichlet condition is on `V` or on a part of it."""
    return bool(_unwrapped(V).contains(_unwrapped(bc.function_space)))


def boundary_values(bc: Any) -> np.ndarray:
    """The very array from which a Dirichlet condition takes its values."""
    source = _unwrapped(bc.g)
    return source.value if hasattr(source, "value") else source.x.array


def cell_integrals(form: Any) -> list[tuple[np.ndarray, int]]:
    """The cells of each cell integral of a real compiled form, and the address of its kernel."""
    from dolfinx.fem import IntegralType

    found = []
    for number in range(form.num_integrals(IntegralType.cell, 0)):
        cells = np.asarray(_unwrapped(form).domains(IntegralType.cell, number))
        kernel = form.ufcx_form.form_integrals[number].tabulate_tensor_float64
        found.append((cells, int(form.module.ffi.cast("uintptr_t", kernel))))
    return found


def form_near(form: Any, marked: np.ndarray) -> tuple[Any, np.ndarray]:
    """A compiled form on one mesh over the entities of the marked cells, and all cells it reads."""
    from dolfinx import fem

    whole, code, integrals = _unwrapped(form), form.ufcx_form, {}
    read, every = [np.empty(0, np.int32)], np.arange(len(whole.coefficients), dtype=np.int8)
    for kind in whole.integral_types:
        found = []
        for number in range(form.num_integrals(kind, 0)):
            entities = np.asarray(whole.domains(kind, number))
            width = {"cell": 1, "interior_facet": 4}.get(kind.name, 2)  # cells and their facets
            entities = entities.reshape(-1, width)
            entities = entities[marked[entities[:, ::2]].any(axis=1)]
            integral = code.form_integrals[code.form_integral_offsets[kind.value] + number]
            kernel = getattr(integral, f"tabulate_tensor_{np.dtype(form.dtype).name}")
            address = int(form.module.ffi.cast("uintptr_t", kernel))
            found.append((number, address, entities.ravel(), every))
            read.append(entities[:, ::2].ravel())
        integrals[kind] = found
    data = whole.coefficients, whole.constants, whole.needs_facet_permutations
    near = type(whole)(whole.function_spaces, integrals, *data, [], whole.mesh)
    return fem.Form(near, code, module=form.module), np.concatenate(read)


def kept_coefficients(form: Any) -> list[int]:
    """Which of the UFL form's coefficients the kernels of a compiled form read, in their order."""
    code = form.ufcx_form
    return [code.original_coefficient_positions[i] for i in range(code.num_coefficients)]


def users_compiler_flags() -> list[str] | None:
    """The C compiler's flags from the user's JIT options, if these set any."""
    from dolfinx import jit

    name = "cffi_extra_compile_args"
    flags = list(jit.get_options()[name] or ())
    in_a_file = any(name in options for options in getattr(jit, "_load_options", tuple)())
    return flags if in_a_file or flags not in _STOCK_FLAGS else None


def vtk_permutation(cell_type: Any, nodes: int) -> np.ndarray:
    """For each node of a cell in the order of Basix, its place in the order of VTK."""
    from dolfinx.cpp.io import perm_vtk

    return np.asarray(perm_vtk(cell_type, nodes))


def _index_map(size: int) -> Any:
    from dolfinx import cpp
    from mpi4py import MPI

    return cpp.common.IndexMap(MPI.COMM_SELF, int(size))


def mesh_arrays(mesh: Any) -> tuple[np.ndarray, ...]:
    """All that `mesh_from_arrays` needs beside the element."""
    topology, geometry, nodes = mesh.topology, mesh.geometry, cell_nodes(mesh)
    return (
        np.array(topology.connectivity(topology.dim, 0).array).reshape(len(nodes), -1),
        np.array(topology.original_cell_index),
        np.array(nodes),
        np.array(geometry.x[:, : geometry.dim]),
        np.array(geometry.input_global_indices),
    )


def mesh_from_arrays(element: Any, arrays: tuple[np.ndarray, ...]) -> Any:
    """A mesh on COMM_SELF with this very numbering, which the public constructors would change."""
    import dolfinx
    import ufl
    from dolfinx import cpp
    from mpi4py import MPI

    vertices, origins, nodes, x, node_origins = arrays
    topology = cpp.mesh.Topology(
        dolfinx.mesh.CellType[element.cell_type.name],
        _index_map(vertices.max() + 1),
        _index_map(len(vertices)),
        cpp.graph.AdjacencyList_int32(vertices),
        origins,
    )
    mapping = dolfinx.fem.coordinate_element(element.basix_element)  # type: ignore[call-arg]
    geometry = dolfinx.mesh.create_geometry(_index_map(len(x)), nodes, mapping, x, node_origins)
    whole = cpp.mesh.Mesh_float64(MPI.COMM_SELF, topology, _unwrapped(geometry))
    return dolfinx.mesh.Mesh(whole, ufl.Mesh(element))


def numbering(V: Any) -> tuple[np.ndarray, int, int, int]:
    """The dof map and its block size, and the number and the size of the blocks of a vector."""
    dofmap = V.dofmap
    return np.array(dofmap.list), dofmap.bs, dofmap.index_map.size_local, dofmap.index_map_bs


def renumbered(V: Any, dofs: np.ndarray, size: int, blocks: int, block_size: int) -> Any:
    """The space `V` with another `numbering`."""
    from dolfinx import cpp, fem

    cells, layout = cpp.graph.AdjacencyList_int32(dofs), _unwrapped(V.dofmap.dof_layout)
    dofmap = cpp.fem.DofMap(layout, _index_map(blocks), block_size, cells, size)
    space = cpp.fem.FunctionSpace_float64(_unwrapped(V.mesh), _unwrapped(V.element), dofmap)
    return fem.FunctionSpace(V.mesh, V.ufl_element(), space)


def mesh_at(mesh: Any, element: Any, x: np.ndarray) -> Any:
    """A mesh that shares the topology of `mesh`, with the points x and their scalar element."""
    import dolfinx
    import ufl

    old, mapping = mesh.geometry, dolfinx.fem.coordinate_element(element)  # type: ignore[call-arg]
    geometry = dolfinx.mesh.create_geometry(
        old.index_map(), cell_nodes(mesh), mapping, x, old.input_global_indices
    )
    whole = type(_unwrapped(mesh))(mesh.comm, _unwrapped(mesh.topology), _unwrapped(geometry))
    return dolfinx.mesh.Mesh(whole, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))


def space_on(mesh: Any, V: Any) -> Any:
    """The space with the element and the dof map of `V`, on a `mesh_at` other points."""
    from dolfinx import fem

    parts = map(_unwrapped, (mesh, V.element, V.dofmap))
    return fem.FunctionSpace(mesh, V.ufl_element(), type(_unwrapped(V))(*parts))
