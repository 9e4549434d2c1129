"""Pickling a problem for workers."""

import copy
import io
import pickle
import sys
import types
from contextlib import suppress
from typing import Any

from rom.errors import InputError
from rom.problem.problem import Problem, ProblemSource

FACTORY_REMEDY = (
    "In place of the problem you can pass a factory: a function without arguments that makes the "
    "problem, with its mesh and forms, from nothing but plain values and files."
)


def pack(source: ProblemSource) -> bytes:
    """Pickle a problem or a factory, with the code that a worker could not import."""
    import cloudpickle

    if type(source) is Problem and source._times is None:
        source = copy.copy(source)
        source.gram = None  # large, perhaps not picklable, and of no use for steady solves
    by_value: list[types.ModuleType] = []
    seen = set(cloudpickle.list_registry_pickle_by_value())

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, type | types.FunctionType) and item.__module__ not in seen:
                seen.add(item.__module__)
                if _loaded_from_path(item.__module__):
                    by_value.append(sys.modules[item.__module__])
                    cloudpickle.register_pickle_by_value(by_value[-1])
            return super().reducer_override(item)

    stream = io.BytesIO()
    try:
        Pickler(stream).dump(source)
    except Exception as error:
        raise InputError(
            f"The {'problem' if isinstance(source, Problem) else 'factory'} cannot be sent to a "
            f"worker ({type(error).__name__}: {error}). {FACTORY_REMEDY}"
        ) from error
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def unpack(parcel: bytes) -> ProblemSource:
    """Undo `pack`."""
    # The wheel of DOLFINx must be imported before DOLFINx, and pickled code loses its imports.
    if any(name in parcel for name in (b"dolfinx", b"petsc4py", b"slepc4py")):
        with suppress(ModuleNotFoundError):
            import dolfinx_solver  # noqa: F401
    return pickle.loads(parcel)


def _loaded_from_path(name: str | None) -> bool:
    """Whether a module was run from a file that an import of its name would not find."""
    if name is None or name == "__main__" or not getattr(sys.modules.get(name), "__file__", None):
        return False
    top = name.partition(".")[0]
    return not any(
        finder.find_spec(top, None) for finder in sys.meta_path if hasattr(finder, "find_spec")
    )
