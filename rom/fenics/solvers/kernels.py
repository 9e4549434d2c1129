"""Loads kernels.c, which is compiled on first use as the forms are."""

import importlib.util
import sysconfig
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from rom.fenics.solvers import tuning
from rom.problem.jit import cached_build, compiler_flags

_DECLARATIONS = """
typedef struct {
  int order, fronts, backward;
  int32_t *indptr, *dof, *pivots, *borders, *border, *entries, *source, *target;
  int32_t *children, *child, *runs, *run;
} plan;
typedef struct {
  double *scales;
  float *forward, *backward, *work, *given, *found, *softness;
  int32_t *rows;
} factors;
typedef struct {
  void *scaled, *front, *panel, *stack;
} workspace;
typedef struct {
  uintptr_t kernel;
  int width, cells, nodes, inputs, size;
  double *x, *scratch;
  int32_t *node, *source, *target;
} integral;
int factor(const void *, const double *, void *, const void *);
void substitute(const plan *, factors *, double *);
void assemble(const integral *, const double *, const double *, double *);
"""
#: The padding of a front, and the most that kernels.c reads or writes past the end of a block.
PAD = 16
_C_TYPES = {np.dtype("i4"): "int32_t[]", np.dtype("f4"): "float[]", np.dtype("f8"): "double[]"}


@cache
def library(real: str = "float") -> Any:
    """The compiled module, with its functions in `.lib`. It eliminates in the C type `real`."""
    source = files(__package__).joinpath("kernels.c").read_text(encoding="utf-8")
    code = f"#define PIVOT_THRESHOLD {float(tuning.PIVOT_THRESHOLD)}f\ntypedef {real} real;"
    code, name = code + _DECLARATIONS + source, f"_tuckerabc_kernels_{real}"

    def build(folder: Path) -> Any:
        path = folder / (name + sysconfig.get_config_var("EXT_SUFFIX"))
        if not path.exists():
            builder = cffi.FFI()
            builder.cdef(_DECLARATIONS)
            # The kernels test for NaN, whatever the user's flags assume.
            flags = [*compiler_flags(fused=True), "-fno-finite-math-only", "-fopenmp-simd"]
            builder.set_source(name, code, extra_compile_args=flags)
            builder.compile(tmpdir=str(folder))
        spec: Any = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    return cached_build(code, build)


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, with room for the kernels to overshoot."""
    block: np.ndarray = np.zeros(size + 3 * PAD, dtype)
    return block[-block.ctypes.data % 64 // block.itemsize :]


def pointer(array: np.ndarray) -> Any:
    """The address of a contiguous array. C refuses it where another type is declared."""
    return library().ffi.from_buffer(_C_TYPES[array.dtype], array)


class Record:
    """A C struct, at `address`, that keeps the arrays alive to which it points."""

    def __init__(self, kind: str, **fields: Any) -> None:
        self._fields = {
            name: pointer(value) if isinstance(value, np.ndarray) else int(value)
            for name, value in fields.items()
        }
        self.address = library().ffi.new(f"{kind} *", self._fields)
