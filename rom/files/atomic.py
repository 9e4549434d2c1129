"""Writing a file so that it is either complete or untouched."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rom.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return `path` as a `Path` with `~` expanded, or refuse what is no file name."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"Expected the name of a file, not {path!r:.80}.")
    return Path(os.path.expanduser(text))


def check_writable(path: PathLike) -> None:
    """Refuse a path that `replacing` could not write. Call it before costly work."""
    with _explained(path):
        _create_beside(_target(path)).unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield an empty file with the same suffix, which takes the place of `path` on success.

    Processes that write one path at the same time do not disturb each other: the last one wins.
    A symbolic link is followed, and an existing file keeps its permissions.
    """
    with _explained(path):
        target = _target(path)
        temporary = _create_beside(target)
        try:
            yield temporary
            with open(temporary, "r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # no file yet, or a file system without permissions
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
        _sync_folder(target.parent)


def _target(path: PathLike) -> Path:
    given = as_path(path)
    target = Path(os.path.realpath(given))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        fault = "it names a folder. Add the name of a file"
    elif not target.parent.is_dir():
        fault = f"there is no folder {target.parent}. Create it, or choose another path"
    elif given.exists() and not given.is_file():
        fault = "it is a device or a pipe. Choose an ordinary file"
    elif target.exists() and not os.access(target, os.W_OK):
        fault = "it is read-only. Choose another path"
    else:
        return target
    raise InputError(f"Cannot write {path}: {fault}.")


def _create_beside(target: Path) -> Path:
    # Unlike tempfile's files, this one gets the permissions that the user's umask asks for.
    name = f".{target.stem[:32]}.partial-{secrets.token_hex(6)}{target.suffix[:16]}"
    temporary = target.with_name(name)
    temporary.touch(exist_ok=False)
    return temporary


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, where the system offers that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Mend that, or choose another path."
        ) from error
