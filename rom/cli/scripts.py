"""Running a user's Python file, and pointing at the line where it failed."""

import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from rom.errors import InputError, RomError
from rom.problem.problem import Problem
from rom.problem.ranks import WorkerTraceback


def find_in_script(path: Path, name: str) -> Any:
    """Run the file, once a process, and return its function or problem called `name`."""
    members = vars(_module(path))
    if name not in members:
        offered = [
            key
            for key, member in members.items()
            if isinstance(member, Problem)
            or (inspect.isfunction(member) and member.__code__.co_filename == str(path))
        ]
        raise InputError(
            f"{path.name} defines no {name!r}. "
            + (f"It has: {', '.join(offered)}." if offered else "Add a function of that name.")
        )
    return members[name]


def import_installed(name: str, script: Path | None) -> ModuleType:
    """Import a package that a folder of the same name beside `script` would hide."""
    paths = sys.path
    sys.path = [entry for entry in paths if script is None or entry != str(script.parent)]
    try:
        return importlib.import_module(name)
    finally:
        sys.path = paths


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever the user's code raises into one line that names the file and the line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        text = str(error) if isinstance(error, RomError) else f"{type(error).__name__}: {error}"
        where = location(error, path)
        if isinstance(error, SyntaxError) and error.filename:
            text = f"{type(error).__name__}: {error.msg}"
            where = f"{Path(error.filename).name}, line {error.lineno}"
        elif isinstance(error, SystemExit):
            text = f"it exits with {error.code!r}. Put that under `if __name__ == '__main__':`."
        raise InputError(f"{where or path.name}: {text}") from error


def location(error: BaseException, path: Path) -> str | None:
    """The last line of the script, or of a module beside it, on the way to `error`."""
    inner = location(error.__cause__, path) if error.__cause__ else None
    if inner:
        return inner
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, WorkerTraceback):
        frames = re.findall(r'File "(.+)", line (\d+)', str(error))
    for name, line in reversed(frames):
        file = Path(name)
        installed = "site-packages" in file.parts or file.is_relative_to(Path(__file__).parents[1])
        if file == path or (file.is_relative_to(path.parent) and not installed):
            return f"{file.relative_to(path.parent)}, line {line}"
    return None


@cache
def _module(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if b"dolfinx" in source:
        with suppress(ModuleNotFoundError):
            importlib.import_module("dolfinx_solver")  # the wheel's DOLFINx imports only after it
    module = ModuleType("__rom_script__")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.insert(0, str(path.parent))
    # A script that parses its own arguments must not see ours.
    arguments, sys.argv = sys.argv, [str(path)]
    try:
        with blaming(path):
            exec(compile(source, path, "exec"), vars(module))
    finally:
        sys.argv = arguments
    return module
