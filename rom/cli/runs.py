"""The commands that solve: `build`, `refine` and `check`."""

import dataclasses
import os
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import rom
from rom.api.model import Model, load
from rom.arguments import tolerance
from rom.cli import status
from rom.cli.fit import data_for_build
from rom.cli.paths import check_output, store_files
from rom.cli.queries import summary
from rom.cli.recipe import Recipe
from rom.cli.scripts import location
from rom.cli.settings import assignments
from rom.errors import InputError, RomError, SolveError
from rom.execution import mpi
from rom.files.model_file import load_origin
from rom.model.report import as_text, error_rows
from rom.sampling.agreement import VARIATION_FACTOR

_FAILING = "on_failure", "timeout"
#: The flags that belong to each method alone.
METHODS = {
    "adaptive": (
        "tol",
        "pointwise",
        "max_solves",
        "batch",
        "overlap",
        "coarse",
        "data",
        "retry_failed",
        *_FAILING,
    ),
    "tucker-abc": ("grid", "iterations", "rook", "auxiliary", "leverage", "basis", "validation"),
}


def build(args: Namespace) -> int:
    """Build a model and save it."""
    for method, names in METHODS.items():
        foreign = [f"--{name.replace('_', '-')}" for name in _given(args, names)]
        if foreign and method != args.method:
            raise InputError(
                f"--method {args.method} does not take {', '.join(foreign)}. "
                f"Drop that, or use --method {method}."
            )
    problem = Recipe.named(args.problem, assignments(args.set), args.mesh)
    if "data" in args:
        args.data = mpi.on_root(partial(data_for_build, *args.data, out=args.out), None)
    if "coarse" in args:
        return _build_with_coarse(problem, [problem.changed(text) for text in args.coarse], args)
    return _run(_build, problem, args)


def refine(args: Namespace) -> int:
    """Carry a model over to a finer problem, and save the result."""
    if not (args.problem or args.set or args.mesh or args.unset):
        raise InputError("Say what is finer: add --set (such as n=32), --mesh, or a problem.")
    return _run(_refine, _recalled(args), args)


def check(args: Namespace) -> int:
    """Measure a model's error on fresh solves."""
    return _run(_check, _recalled(args), args)


def _recalled(args: Namespace) -> Recipe:
    origin = load_origin(args.model)
    return Recipe.recalled(origin, args.problem, assignments(args.set), args.mesh, args.unset)


def _run(command: Callable[[Recipe, Namespace], int], problem: Recipe, args: Namespace) -> int:
    """Under mpiexec the root alone runs `command`, while the ranks solve `problem`."""
    _check_ranks(args)

    def call() -> int:
        with _locating(problem):
            return command(problem, args)

    return mpi.on_root(call, problem, args.ranks_per_solve)


def _check_ranks(args: Namespace) -> None:
    if args.workers is not None and mpi.rank_count() > 1:
        raise InputError("Under mpiexec the ranks are the workers. Drop --workers, or mpiexec.")
    if args.workers is not None and args.ranks_per_solve is not None:
        raise InputError("Give either --workers or --ranks-per-solve, which is for mpiexec.")


@contextmanager
def _locating(problem: Recipe) -> Iterator[None]:
    """Start the message of a failed solve with the line of the script where it failed."""
    try:
        yield
    except SolveError as error:
        if problem.script and (where := location(error, problem.script)):
            error.args = (f"{where}: {error}",)
        raise


def _build_with_coarse(problem: Recipe, coarse: list[Recipe], args: Namespace) -> int:
    """All ranks call `build`, since they have to set up one problem after another."""
    _check_ranks(args)
    for level in problem, *coarse:
        mpi.on_root(partial(_check_output, level, args), None)
    options: dict[str, Any] = _options(args, METHODS["adaptive"]) | {"coarse": coarse}
    with _locating(problem):
        model = rom.build(problem, ranks_per_solve=args.ranks_per_solve, **options)
    return mpi.on_root(lambda: _finish(model, problem, args), None)


def _build(problem: Recipe, args: Namespace) -> int:
    _check_output(problem, args)
    method: Any = rom.build if args.method == "adaptive" else rom.tucker_abc
    return _finish(method(problem, **_options(args, METHODS[args.method])), problem, args)


def _refine(problem: Recipe, args: Namespace) -> int:
    _check_output(problem, args)
    model = load(args.model).refine(problem, **_options(args, ("tol", "max_solves", *_FAILING)))
    return _finish(model, problem, args)


def _check(problem: Recipe, args: Namespace) -> int:
    model = load(args.model)
    tol = tolerance("--tol", args.tol) if "tol" in args else model.report.tol
    result = model.check(problem, **_options(args, ("solves", *_FAILING)))
    errors = {"The measured error": result.error}
    for name, field in result.fields.items():
        errors[f"The error of the field {name}"] = field.error
        errors[f"The error of {name} over {VARIATION_FACTOR} times its variation"] = (
            field.variation_error / VARIATION_FACTOR
        )
    if model.report.pointwise:
        errors["The error at the worst point"] = result.worst_error
    missed = [label for label, error in errors.items() if tol is not None and not error <= tol]
    if not args.quiet:
        rows = [
            ("problem", str(problem)),
            ("error", f"{result.error:.2e} (upper confidence value {result.error_bound:.2e})"),
            *error_rows(result.fields, result.worst_error, result.worst_point, model.parameters),
            ("solves", f"{result.solves:,}" + f" ({result.failed:,} failed)" * (result.failed > 0)),
        ]
        if tol is not None:
            verdict = "met" if result.error_bound <= tol else "probably met: more --solves can tell"
            rows.append(("tolerance", f"{tol:g}, {'NOT met' if missed else verdict}"))
        print(as_text(rows))
    if missed:
        raise status.ToleranceMissed(
            f"{missed[0]}, {errors[missed[0]]:.2e}, exceeds the tolerance {tol:g}."
        )
    return status.SUCCESS


def _given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if name in args}


def _options(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    progress = False if args.quiet else args.progress
    return _given(args, (*names, "seed", "workers", "store")) | {"progress": progress}


def _check_output(problem: Recipe, args: Namespace) -> None:
    inputs = {
        "the model that is refined": getattr(args, "model", None),
        "the script": problem.script,
        "the mesh": problem.mesh,
    }
    check_output(args.out, inputs | store_files(args.store))


def _finish(model: Model, problem: Recipe, args: Namespace) -> int:
    model = dataclasses.replace(model, _origin=problem.origin)
    _save(model, args.out)
    if not args.quiet:
        print(f"{summary(model)}\nWrote {args.out}")
    if model.report.tol is not None and not model.report.converged:
        raise status.ToleranceMissed(
            f"The tolerance {model.report.tol:g} was not met. The best model is in {args.out}."
        )
    return status.SUCCESS


def _save(model: Model, path: str) -> None:
    """Save the model, elsewhere if need be: a disk can fill up during hours of solving."""
    try:
        model.save(path)
    except InputError as error:
        descriptor, spare = tempfile.mkstemp(prefix="rescued-", suffix=".rom")
        os.close(descriptor)
        try:
            model.save(spare)
        except InputError:
            Path(spare).unlink()
            raise RomError(str(error)) from error
        raise RomError(f"{error} The model is saved in {spare} instead.") from error
