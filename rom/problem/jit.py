"""Compilation that is safe beside other processes, and after a kill.

Each object is built in a scratch folder, which is renamed when it is whole. So the cache never
holds half a result, and the lock only saves several processes from doing the same work.
"""

import copy
import hashlib
import os
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import dolfinx
import ffcx
import ffcx.naming
import numpy as np
import ufl
from dolfinx import fem
from filelock import FileLock
from mpi4py import MPI

from rom.errors import InputError, RomError
from rom.problem.dolfinx_internals import users_compiler_flags

T = TypeVar("T")


@cache
def _processor() -> str:
    """The instruction sets of this CPU, or '' where they are not known."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return ""


def vector_width() -> int:
    """How many doubles this CPU's widest SIMD registers hold."""
    features = _processor().split()
    return 8 if "avx512f" in features else 4 if "avx" in features else 2


def compiler_flags(*, fused: bool = False) -> list[str]:
    """The user's flags for the C compiler, or else flags that tune code to this CPU.

    Args:
        fused: Whether a product and a sum may be rounded as one. Forms must round as they do in
            DOLFINx: a b - a b is not zero when fused, and its root may be NaN.
    """
    if (flags := users_compiler_flags()) is not None:
        return flags
    chosen = os.environ.get("CFLAGS", "")  # these come first, so ours would override them
    flags = ["-O3", "-g0", "-fno-math-errno"]
    if "-ffp-contract" not in chosen:
        flags.append("-ffp-contract=fast" if fused else "-ffp-contract=off")
    # Only if the cache can tell CPUs apart.
    if _processor() and "-march" not in chosen and "-mcpu" not in chosen:
        flags.append("-march=native")
    return flags


def cached_build(identity: str, build: Callable[[Path], T]) -> T:
    """Call `build` on a cache folder that is either whole, or empty and private to this call.

    Args:
        identity: Text that differs whenever the result does.
        build: Fills the folder unless it is filled already, and loads the result.
    """
    platform = (sysconfig.get_config_vars("SOABI", "CFLAGS"), sys.version, _processor())
    compiler = compiler_flags(), [os.environ.get(name) for name in ("CC", "CFLAGS", "CPPFLAGS")]
    key = hashlib.sha256(repr((identity, compiler, platform)).encode()).hexdigest()[:32]
    root = dolfinx.jit.get_options()["cache_dir"] / "tuckerabc"
    folder = root / key
    if folder.is_dir():
        return build(folder)
    with ExitStack() as stack:
        try:
            root.mkdir(parents=True, exist_ok=True)
            with suppress(NotImplementedError):  # some network file systems have no locks
                stack.enter_context(FileLock(root / f"{key}.lock"))
                for leftover in root.glob(f"{key}.partial*"):
                    shutil.rmtree(leftover, ignore_errors=True)
            if not folder.is_dir():
                scratch = Path(tempfile.mkdtemp(prefix=f"{key}.partial", dir=root))
                stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        except OSError as error:
            raise RomError(
                f"Cannot write compiled forms to {root} ({error.strerror}). Set XDG_CACHE_HOME "
                "to a folder that can be written."
            ) from error
        if folder.is_dir():
            return build(folder)
        result = build(scratch)
        with suppress(OSError):  # without a lock, another process may have come first
            scratch.rename(folder)
        return result


def canonical(item: Any) -> Any:
    """Return a form or expression whose terms are ordered alike in every process.

    UFL orders Constants by their serial numbers as text, so that 10 comes before 9. The generated
    code, and its rounding, would depend on how many Constants the process had made before.
    """
    aliases = {}
    for position, constant in enumerate(ufl.algorithms.analysis.extract_constants(item)):
        alias = aliases[constant] = copy.copy(constant)  # shares the value
        ufl.Constant.__init__(alias, constant.ufl_domain(), constant.ufl_shape, 10**12 + position)
    return ufl.replace(item, aliases) if aliases else item


def _compiled(source: Any, make: Callable[..., Any], options: dict[str, Any] | None) -> Any:
    options = {**(options or {}), "scalar_type": dolfinx.default_scalar_type}

    def build(folder: Path) -> Any:
        jit = {"cache_dir": folder, "cffi_extra_compile_args": compiler_flags()}
        return make(form_compiler_options=dict(options), jit_options=jit)

    settings = sorted(ffcx.get_options(options).items()), sorted(dolfinx.jit.get_options().items())
    try:
        return cached_build(ffcx.naming.compute_signature([source], repr(settings)), build)
    except ufl.algorithms.check_arities.ArityMismatch as error:
        raise InputError(
            f"A form is not linear in its test and trial functions: {error} Each term needs each "
            "of them exactly once, and with complex scalars the test function goes second in inner."
        ) from None


def compiled_form(
    form: ufl.Form, *, options: dict[str, Any] | None = None, entity_maps: Any = None
) -> fem.Form:
    """Do what `dolfinx.fem.form` does, with `options` for the form compiler."""
    form = canonical(form)
    if any(domain.ufl_cargo().comm.size > 1 for domain in form.ufl_domains()):
        # `fem.form` may wait for ranks that wait for the lock of the cache, so fill that first.
        _compiled(form, lambda **how: dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, **how), options)
    given = {"jit_comm": MPI.COMM_SELF, "entity_maps": entity_maps}
    return _compiled(form, lambda **how: fem.form(form, **given, **how), options)


def compiled_expression(expression: Any, points: np.ndarray) -> fem.Expression:
    """Do what `dolfinx.fem.Expression` does, at points of the reference cell."""
    source = canonical(ufl.as_ufl(expression)), points
    return _compiled(source, lambda **how: fem.Expression(*source, MPI.COMM_SELF, **how), None)
