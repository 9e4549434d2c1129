"""The paper's meshes, and a reader for mesh files."""

from meshes.paper import dolphin, square
from meshes.reader import MeshData, read

__all__ = ["MeshData", "dolphin", "read", "square"]
