"""Small mesh files with known measures, written without the reader's help."""

import numpy as np

# Reference nodes as Gmsh's manual numbers them, in units of half an edge.
GMSH_NODES = {
    "triangle": (2, "00 20 02"),
    "triangle6": (9, "00 20 02 10 11 01"),
    "quad": (3, "00 20 22 02"),
    "quad8": (16, "00 20 22 02 10 21 12 01"),
    "quad9": (10, "00 20 22 02 10 21 12 01 11"),
    "tetra": (4, "000 200 020 002"),
    "tetra10": (11, "000 200 020 002 100 110 010 001 011 101"),
    "hexahedron": (5, "000 200 220 020 002 202 222 022"),
}
_EDGES = " 100 010 001 210 201 120 221 021 102 012 212 122"
GMSH_NODES["hexahedron20"] = (17, GMSH_NODES["hexahedron"][1] + _EDGES)
GMSH_NODES["hexahedron27"] = (12, GMSH_NODES["hexahedron20"][1] + " 110 101 011 211 121 112 111")

# The unit square in four triangles around node 9, with sparse node numbers and an unused node.
SQUARE_NODES = {1: "0 0 0", 2: "1 0 0", 4: "1 1 0", 5: "0 1 0", 7: "8 8 8", 9: "0.5 0.25 0"}
# Gmsh's type, the physical tag and the nodes. Cells 1 have area 1/8, and the inlet is x = 0.
SQUARE_ELEMENTS = [
    (2, 1, "1 2 9"),
    (1, 3, "5 1"),
    (2, 2, "2 4 9"),
    (2, 2, "4 5 9"),
    (1, 4, "2 4"),
    (2, 2, "5 1 9"),
]
SQUARE_NAMES = '$PhysicalNames\n3\n2 1 "steel"\n1 3 "inlet"\n1 4 "far end"\n$EndPhysicalNames\n'


def gmsh22(nodes=SQUARE_NODES, elements=SQUARE_ELEMENTS, names=SQUARE_NAMES):
    return "\n".join(
        [
            f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{names}$Nodes\n{len(nodes)}",
            *(f"{number} {x}" for number, x in nodes.items()),
            f"$EndNodes\n$Elements\n{len(elements)}",
            *(f"{k} {kind} 2 {tag} 1 {row}" for k, (kind, tag, row) in enumerate(elements, 1)),
            "$EndElements\n",
        ]
    )


def reference_nodes(kind):
    return np.array([list(node.ljust(3, "0")) for node in GMSH_NODES[kind][1].split()], float) / 2


def one_cell(kind, points):
    nodes = {k: " ".join(map(str, x)) for k, x in enumerate(points, 1)}
    return gmsh22(nodes, [(GMSH_NODES[kind][0], 1, " ".join(map(str, nodes)))], "")


def cell_count(mesh):
    return mesh.topology.index_map(mesh.topology.dim).size_global


def measure(mesh):
    import ufl
    from dolfinx import fem

    return fem.assemble_scalar(fem.form(1 * ufl.dx(mesh, degree=6)))


def midpoints(mesh, tags):
    """The midpoints of the tagged entities, by tag."""
    from dolfinx.mesh import compute_midpoints

    return {
        tag: sorted(compute_midpoints(mesh, tags.dim, tags.find(tag))[:, :2].round(9).tolist())
        for tag in set(tags.values.tolist())
    }
