"""The file of a store, under kills, races and file systems that lack a feature."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Barrier

import numpy as np
import pytest
from sampled import finish, start

import rom
from rom.problem.contract import Snapshot
from rom.sampling.store import Store

OURS, THEIRS = {"mesh": "coarse"}, {"mesh": "fine"}

PREAMBLE = f"""
import os, subprocess, sys
import numpy as np, rom
from rom.problem.contract import Snapshot
from rom.sampling.store import Store

OURS, THEIRS = {OURS}, {THEIRS}

def fill(store, numbers):
    for number in numbers:
        store.put(np.array([number]), Snapshot(np.full(9, number), 0))
"""

#: Preloaded, it makes the calls named in LACKS fail for the files below FOLDER.
FILE_SYSTEM = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static int lacks(const char *feature, int fd) {
    char link[32], target[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (strcmp(getenv("LACKS"), feature) || readlink(link, target, sizeof target - 1) < 0) return 0;
    if (!strstr(target, getenv("FOLDER"))) return 0;
    errno = atoi(getenv("ERRNO"));
    return 1;
}

#define MAP(name) void *name(void *at, size_t size, int mode, int flags, int fd, off_t offset) { \
    if (flags & MAP_SHARED && lacks("maps", fd)) return MAP_FAILED; \
    return ((typeof(&name))dlsym(RTLD_NEXT, #name))(at, size, mode, flags, fd, offset); }
#define CONTROL(name) int name(int fd, int command, ...) { \
    va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *); va_end(rest); \
    if ((command == F_SETLK || command == F_GETLK) && lacks("locks", fd)) return -1; \
    return ((typeof(&name))dlsym(RTLD_NEXT, #name))(fd, command, argument); }
MAP(mmap) MAP(mmap64) CONTROL(fcntl) CONTROL(fcntl64)
"""


def numbers(path):
    with closing(Store(path, OURS)) as store:
        return [store.get(entry.point).values[0] for entry in store.entries()]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    path = tmp_path_factory.mktemp("library") / "lacks.so"
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", path, "-ldl"]
    subprocess.run(command, input=FILE_SYSTEM, text=True, check=True)
    return str(path)


@pytest.fixture
def run(tmp_path, library):
    def script(source, lacks="nothing", code=errno.ENODEV):
        setting = {"LD_PRELOAD": library, "FOLDER": str(tmp_path), "ERRNO": str(code)}
        return finish(start(tmp_path, PREAMBLE + source, LACKS=lacks, **setting))

    return script


@pytest.mark.parametrize(
    "second",
    ["Store('s.db', OURS).close()", "Store('link.db', OURS).close()", "Store('s.db', THEIRS)"],
)
def test_opening_it_again_in_the_process_does_not_let_a_kill_lose_snapshots(tmp_path, second):
    source = f"""
store = Store("s.db", OURS)
fill(store, [0])
os.symlink("s.db", "link.db")
try:
    {second}
except rom.InputError:
    pass
visit = "import sqlite3; d = sqlite3.connect('s.db'); d.execute('SELECT * FROM problem'); d.close()"
subprocess.run([sys.executable, "-c", visit], check=True)
fill(store, range(1, 20))
os._exit(0)
"""
    assert finish(start(tmp_path, PREAMBLE + source)) == (0, "", "")
    assert numbers(tmp_path / "s.db") == list(range(20))


def test_runs_that_start_at_once_leave_the_snapshots_of_one_problem(tmp_path):
    barrier = Barrier(4)

    def race(path, number):
        barrier.wait(60)
        try:
            with closing(Store(path, (OURS, THEIRS)[number % 2])) as store:
                store.put(np.array([number]), Snapshot(np.array([number]), 0))
        except rom.InputError as error:
            assert "differs in: mesh" in str(error)
            return None
        return number

    with ThreadPoolExecutor(4) as pool:
        for path in (tmp_path / f"{trial}.db" for trial in range(10)):
            kept = set(pool.map(race, [path] * 4, range(4))) - {None}
            assert kept in ({0, 2}, {1, 3})
            with closing(Store(path, OURS if 0 in kept else THEIRS)) as store:
                assert {entry.point[0] for entry in store.entries()} == kept


def test_without_shared_maps_a_store_is_made_and_survives_a_kill(tmp_path, run):
    source = "store = Store('s.db', OURS); fill(store, range(len(store), len(store) + 5))\n"
    for _ in range(2):
        assert run(source + "os._exit(0)", "maps") == (0, "", "")
    assert numbers(tmp_path / "s.db") == list(range(10))


@pytest.mark.parametrize("end", ["store.close()", "os._exit(0)"], ids=["closed", "killed"])
def test_without_shared_maps_a_store_from_elsewhere_resumes(tmp_path, run, end):
    assert run(f"store = Store('s.db', OURS); fill(store, range(5)); {end}")[0] == 0
    source = "store = Store('s.db', OURS); print(len(store)); fill(store, [5]); store.close()"
    assert run(source, "maps") == (0, "5\n", "")
    assert [path.name for path in tmp_path.glob("s.db*")] == ["s.db"]
    assert numbers(tmp_path / "s.db") == list(range(6))


def test_without_locks_the_cause_is_named_before_any_solve(run):
    source = "rom.build(rom.Problem(print, {'a': (0, 1)}), store='s.db')"
    for code in (errno.ENOSYS, errno.ENOLCK):  # as Lustre answers, and as NFS does
        _, out, err = run(source, "locks", code)
        assert out == "" and "needs file locks" in err.splitlines()[-1]


@pytest.mark.parametrize("content", [b"\n", b"\0" * 4096])
def test_a_file_that_sqlite_might_take_for_empty_is_left_alone(tmp_path, content):
    (path := tmp_path / "notes").write_bytes(content)
    with pytest.raises(rom.InputError, match="not a snapshot store"):
        Store(path, OURS)
    assert path.read_bytes() == content


def test_a_name_may_hold_what_a_uri_reserves(tmp_path):
    path = tmp_path / "50% of it?#1.db"
    for number in (0, 1):
        with closing(Store(path, OURS)) as store:
            store.put(np.array([number]), Snapshot(np.array([number]), 0))
    assert numbers(path) == [0, 1] and os.listdir(tmp_path) == [path.name]
