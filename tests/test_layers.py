"""Imports point one way, and the core needs NumPy and SciPy alone."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import rom

ROOT = Path(rom.__file__).parent
LAYERS = [
    {"errors", "arguments"},
    {"hilbert"},
    {"expansion"},
    {"problem"},
    {"sampling"},
    {"cross"},
    {"model"},
    {"analysis", "files", "plots"},
    {"fenics"},
    {"cli", "__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
#: Model's convenience methods, and the recognition of a returned Function, import upwards lazily.
FACADES = {"model/model.py", "problem/problem.py"}
FILES = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.rglob("*.py"))


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports would hide from this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("file", FILES)
def test_imports_point_down(file):
    tree = ast.parse((ROOT / file).read_text(encoding="utf-8"))
    own = HEIGHT[file.split("/")[0].removesuffix(".py")]
    for parts in imported(tree.body if file in FACADES else ast.walk(tree)):
        assert parts[0] not in ("problems", "benchmarks")
        if parts[0] == "rom":
            assert HEIGHT.get(".".join(parts[1:2]), HEIGHT["__init__"]) <= own, parts


def test_import_loads_nothing_heavy():
    heavy = {"dolfinx", "petsc4py", "mpi4py", "matplotlib", "meshio", "h5py", "tqdm"}
    code = f"import sys, rom; print(sorted(set(sys.modules) & {heavy}))"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "[]"
