import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from synthetic_models import quadratic

import rom
from rom.files.atomic import check_writable, replacing


def test_a_full_disk_keeps_the_old_model(tmp_path):
    path = tmp_path / "m.rom"
    quadratic().save(path)
    before = path.read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(rom.InputError, match=r"Cannot write .*m\.rom: File too large"):
            quadratic(basis=np.ones((3, 100_000))).save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["m.rom"]


def test_a_kill_in_the_middle_of_saving_keeps_the_old_model(tmp_path):
    quadratic(basis=np.ones((3, 100_000))).save(tmp_path / "large.rom")
    quadratic().save(tmp_path / "m.rom")
    before = (tmp_path / "m.rom").read_bytes()
    script = """
import resource, signal, rom
model = rom.load("large.rom")
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # the system kills us once the file is this long
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))
model.save("m.rom")
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path)
    assert run.returncode == -signal.SIGXFSZ
    assert (tmp_path / "m.rom").read_bytes() == before


def test_mpi_ranks_that_save_one_path_always_leave_a_whole_model(tmp_path):
    quadratic().save(tmp_path / "m.rom")
    script = """
import dataclasses, numpy as np, rom
from mpi4py.MPI import COMM_WORLD as world
model = dataclasses.replace(rom.load("m.rom"), basis=np.full((3, 20_000), world.rank + 0.5))
world.Barrier()
for _ in range(8):
    model.save("m.rom")
    assert np.ptp(rom.load("m.rom").basis) == 0
"""
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "3", sys.executable, "-c", script]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
    assert rom.load(tmp_path / "m.rom").basis[0, 0] in (0.5, 1.5, 2.5)
    assert os.listdir(tmp_path) == ["m.rom"]


def test_permissions_follow_the_umask_or_the_old_file(tmp_path):
    path, plain = tmp_path / "m.rom", tmp_path / "plain"
    plain.touch()
    quadratic().save(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    quadratic().save(path)
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_link_is_followed_and_the_longest_name_works(tmp_path):
    target, link = tmp_path / ("é" * 125 + ".txt"), tmp_path / "link.txt"
    link.symlink_to(target)
    with replacing(link) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".txt"
        assert not target.exists()
    assert link.is_symlink()
    assert target.read_text() == "new"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent/m.rom", "no folder"),
        ("file/m.rom", "no folder"),
        (".", "names a folder"),
        ("new/", "names a folder"),
        ("pipe", "device or a pipe"),
        ("x" * 300, "too long"),
        ("", "name of a file"),
    ],
)
def test_unwritable_paths(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    (tmp_path / "file").touch()
    with pytest.raises(rom.InputError, match=message):
        check_writable(name)


def test_the_check_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "m.rom")
    assert not os.listdir(tmp_path)
