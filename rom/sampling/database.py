"""The SQLite file of a store: opening it safely on any file system, and explaining its errors.

Only SQLite may open the file. Closing any other descriptor of it would drop all POSIX locks of
this process, and another run would then delete the log that this one is writing to.
"""

import mmap
import os
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rom.errors import InputError, RomError

VERSION = 2
APPLICATION_ID = int.from_bytes(b"ROMS")
ELSEWHERE = "Give another path for the store"

#: Another run holds the lock for one commit, or while it checks the file at its start.
_LOCK_SECONDS = 60
#: About the time of one commit.
_RETRY_SECONDS = 0.01


def connect(path: Path, prepare: Callable[[sqlite3.Connection], None]) -> sqlite3.Connection:
    """Open or make the file, with the fastest journal that its file system allows.

    Args:
        path: The file.
        prepare: Runs before anything is changed, and may refuse the file.
    """
    _check_path(path)
    can_map = _probe_folder(path)
    with explained(path):
        _check_header(path)
        try:
            return _connect(path, prepare, log=can_map)
        except sqlite3.OperationalError as error:
            if not _code(error).startswith("SQLITE_IOERR_SHM"):
                raise
        # The file has a write-ahead log, whose index cannot be shared here. Under an exclusive
        # lock SQLite keeps the index in memory, and so can fold the log into the file.
        with closing(sqlite3.connect(path.absolute(), timeout=_LOCK_SECONDS)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            prepare(database)
            database.execute("PRAGMA journal_mode = DELETE")
            Path(f"{path.resolve()}-shm").unlink(missing_ok=True)
        return _connect(path, prepare, log=False)


def check_format(path: Path, database: sqlite3.Connection) -> None:
    """Refuse another program's database, and a store of a later release."""
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _foreign(path)
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
        raise InputError(
            f"The store {path} has the newer format {version}, and this release reads up "
            f"to {VERSION}. Upgrade tuckerabc."
        )


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the errors of SQLite, and of what it returns, into a cause and a remedy."""
    try:
        yield
    except RomError:
        raise
    except (sqlite3.Error, ValueError, TypeError) as error:
        code = _code(error)
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_PROTOCOL")):
            raise RomError(
                f"The store {path} is locked by another program. Close it and run again."
            ) from error
        if code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_TOOBIG")):
            raise InputError(
                f"The store {path} cannot be written ({error}). It needs a folder that "
                "can be written, and snapshots below 1 GB each."
            ) from error
        if code.startswith("SQLITE_IOERR") and code.endswith("LOCK"):
            raise _without_locks(path, code) from error
        if code in ("SQLITE_FULL", "SQLITE_IOERR_WRITE"):  # the latter is what a quota gives
            raise RomError(
                f"The store {path} cannot be written ({error}). What it holds is safe: "
                "make room, or move it to another disk, and run again."
            ) from error
        if code.startswith("SQLITE_IOERR"):
            raise RomError(
                f"The file system of the store {path} failed ({code}). Run again, or move the "
                "store to a local disk."
            ) from error
        raise InputError(
            f"The store {path} is damaged ({error}). Restore a copy, or start another."
        ) from error


def _connect(
    path: Path, prepare: Callable[[sqlite3.Connection], None], *, log: bool
) -> sqlite3.Connection:
    database = sqlite3.connect(path.absolute(), timeout=_LOCK_SECONDS)
    try:
        prepare(database)
        # With a write-ahead log a commit survives a kill without waiting for the disk, and a power
        # cut loses only the last ones.
        if log and _start_log(database):
            database.execute("PRAGMA synchronous = NORMAL")
            database.execute("PRAGMA user_version")  # the first read shows whether the log works
    except BaseException:
        database.close()
        raise
    return database


def _start_log(database: sqlite3.Connection) -> bool:
    """For this one statement SQLite does not wait for another run's lock by itself."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            return database.execute("PRAGMA journal_mode = WAL").fetchone()[0] == "wal"
        except sqlite3.OperationalError as error:
            if not _code(error).startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
        time.sleep(_RETRY_SECONDS)


def _check_path(path: Path) -> None:
    try:
        if not path.parent.is_dir():
            raise InputError(f"The folder of the store {path} does not exist. Make it.")
        if path.exists() and not path.is_file():
            raise InputError(f"The store {path} is not a file. Give the path of one.")
        if path.exists() and not os.access(path, os.R_OK | os.W_OK):
            raise _unwritable(path, "Permission denied")
    except OSError as error:
        raise _unwritable(path, error.strerror) from error


def _probe_folder(path: Path) -> bool:
    """Require locks of the file system, and tell whether it has shared memory maps."""
    try:
        with tempfile.TemporaryFile(dir=path.resolve().parent, buffering=0) as file:
            try:
                if os.name == "posix":
                    import fcntl

                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                raise _without_locks(path, error.strerror) from error
            try:
                file.truncate(mmap.PAGESIZE)
                mmap.mmap(file.fileno(), mmap.PAGESIZE).close()
            except OSError:
                return False
            return True
    except OSError as error:
        raise _unwritable(path, error.strerror) from error


def _check_header(path: Path) -> None:
    """Look without locks or journals, since SQLite may write to a file just by opening it."""
    if not path.exists() or not path.stat().st_size:
        return
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        try:
            check_format(path, database)
        except sqlite3.DatabaseError as error:
            if _code(error) == "SQLITE_NOTADB":
                raise _foreign(path) from None
            # Without its journal a sound file can look damaged. The real opening will tell.


def _code(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", "")


def _foreign(path: Path) -> InputError:
    return InputError(f"{path} is not a snapshot store. {ELSEWHERE}.")


def _unwritable(path: Path, cause: str | None) -> InputError:
    return InputError(f"The store {path} cannot be written ({cause}). {ELSEWHERE}.")


def _without_locks(path: Path, cause: str | None) -> InputError:
    return InputError(
        f"The store {path} needs file locks, and its file system has none ({cause}). Put the "
        "store on another one, such as a local disk, or have locks enabled (flock on Lustre)."
    )
