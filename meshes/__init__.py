"""The paper's meshes, and a reader for mesh files."""

from meshes.paper import dolphin, square

__all__ = ["dolphin", "square"]
