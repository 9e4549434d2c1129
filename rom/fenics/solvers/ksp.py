"""PETSc's KSP with the user's options, or else MUMPS, on one rank or on several."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from rom.errors import InputError, RomWarning
from rom.fenics.forms.unknowns import Unknowns
from rom.fenics.solvers import tuning
from rom.fenics.solvers.linear import Breakdown, SolverFailure

_PREFIX = "tuckerabc_"
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}

#: A field of a field split: its name, its rows on this rank, and their block size.
Split = tuple[str, np.ndarray, int]


def _direct_options() -> dict[str, Any]:
    options: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "lu"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        options["pc_factor_mat_solver_type"] = "mumps"
        options["mat_mumps_icntl_14"] = tuning.MUMPS_EXTRA_WORKSPACE
    return options


def splits(unknowns: Unknowns, options: Mapping[str, Any]) -> list[Split]:
    """The Functions of a list, or else the parts of a mixed space, with their dofs.

    A Function is named as in the options: `u_0` as by DOLFINx, or `u`, or else by its number.
    """
    if not unknowns.blocked:
        V = unknowns.spaces[0]
        count = V.num_sub_spaces if V.ufl_element().is_mixed else 0
        return [(str(i), np.unique(V.sub(i).dofmap.list), 1) for i in range(count)]
    found = []
    for i, (u, place) in enumerate(zip(unknowns.functions, unknowns.slices, strict=True)):
        names = [f"{u.name}_{i}", u.name]
        used = [n for n in names if any(key.startswith(f"fieldsplit_{n}_") for key in options)]
        dofs, size = np.arange(place.start, place.stop), u.function_space.dofmap.index_map_bs
        found.append(((*used, str(i))[0], dofs, size))
    return found


def block_size(unknowns: Unknowns) -> int:
    """That of the whole matrix."""
    return 1 if len(unknowns.spaces) > 1 else unknowns.spaces[0].dofmap.index_map_bs


class Ksp:
    """Solves with one matrix after another.

    Args:
        comm: The ranks of the matrices.
        options: PETSc options without a prefix. None or empty for a direct solver.

    Attributes:
        iterative: Whether the preconditioner is anything but a factorisation.
    """

    def __init__(self, comm: Any, options: Mapping[str, Any] | None) -> None:
        self._comm, self._options = comm, dict(options or _direct_options())
        # SCOTCH orders differently each time that it runs, and the rounding would follow.
        if "mumps" in self._options.values():
            metis = PETSc.Sys.hasExternalPackage("metis")
            self._options.setdefault("mat_mumps_icntl_7", 5 if metis else 2)
        self._unused = set(options or ())
        self._held: list[Any] = []
        try:
            with self._database():
                ksp = self._configured()
                self.iterative = ksp.getPC().getType() not in ("lu", "cholesky")
                if self._options.get("pc_factor_mat_solver_type") and not self.iterative:
                    sample = PETSc.Mat().createAIJ(comm.size, comm=comm)
                    self._held.append(sample)
                    sample.assemble()
                    ksp.setOperators(sample)
                    ksp.getPC().setFactorSetUpSolverType()  # fails if PETSc lacks the package
        except Breakdown as error:
            raise InputError(f"petsc_options were refused: {error}") from None
        self._tolerance = ksp.getTolerances()[0]
        self._release()

    @contextmanager
    def _database(self) -> Iterator[None]:
        """Hold the options in PETSc's global database, where inner solvers look them up late."""
        database: Any = PETSc.Options(_PREFIX)
        for name, value in self._options.items():
            database[name] = value
        try:
            yield
        except PETSc.Error as error:
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
            said = " ".join(line for line in lines[1:] if "() at " not in line)
            raise Breakdown(f"PETSc says: {said or lines[0]}") from None
        finally:
            self._unused = {name for name in self._unused if not database.used(_PREFIX + name)}
            for name in self._options:
                database.delValue(name)

    def _configured(self) -> Any:
        self._ksp: Any = PETSc.KSP().create(self._comm)
        self._held.append(self._ksp)
        self._ksp.setOptionsPrefix(_PREFIX)
        self._ksp.setFromOptions()
        return self._ksp

    def _release(self) -> None:
        """On several ranks, Python's own clean-up would leave the memory taken."""
        while self._held:
            self._held.pop().destroy()

    def set_up(self, matrices: Sequence[Any], fields: Sequence[Split]) -> None:
        """Set up a new KSP for an operator, and maybe a matrix for the preconditioner.

        An old one would keep what it learnt from other entries.
        """
        self._release()
        with self._database():
            ksp = self._configured()
            for matrix in matrices:
                matrix.setOptionsPrefix(_PREFIX)
            ksp.setOperators(*matrices)
            for name, rows, size in fields if ksp.getPC().getType() == "fieldsplit" else ():
                indices: Any = rows.astype(PETSc.IntType)
                split = PETSc.IS().createGeneral(indices, comm=self._comm)
                self._held.append(split)
                split.setBlockSize(size)
                ksp.getPC().setFieldSplitIS((name, split))
            ksp.setUp()

    def solve(self, b: np.ndarray, inexact: bool = False, rtol: float = 0.0) -> np.ndarray:
        """The solution for this rank's rows of a right side, whose norm should be near one."""
        x = np.zeros_like(b)
        arrays: Any = b, x
        given, found = (
            PETSc.Vec().createWithArray(a, (len(a), PETSc.DECIDE), comm=self._comm) for a in arrays
        )
        # An absolute tolerance would pass off a small correction as none.
        rtol = max(rtol, self._tolerance, tuning.FORCING_TERM * inexact)
        self._ksp.setTolerances(rtol=rtol, atol=0)
        with self._database():
            self._ksp.solve(given, found)
        given.destroy()
        found.destroy()
        self._warn_of_unused()
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise self._failure(_REASONS[reason])
        return x

    def solve_block(self, rows: np.ndarray) -> np.ndarray:
        """The solution for each row, with one pass over the factors of a direct solver."""
        arrays: Any = rows.T, np.zeros_like(rows).T
        given, found = (PETSc.Mat().createDense(a.shape, array=a, comm=self._comm) for a in arrays)
        with self._database():
            self._ksp.matSolve(given, found)
        self._warn_of_unused()
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise self._failure(_REASONS[reason])
        return found.getDenseArray().T.copy()

    def _failure(self, reason: str) -> Breakdown:
        ending = f"the linear solver ended with {reason}"
        if reason in ("DIVERGED_ITS", "DIVERGED_MAX_IT"):
            return SolverFailure(
                f"the linear solver reached its iteration limit of {self._ksp.getTolerances()[3]} "
                f"({reason}). Raise ksp_max_it in petsc_options, choose a stronger preconditioner, "
                "or leave the options out for a direct solver."
            )
        if self.iterative:
            return SolverFailure(
                f"{ending}. Choose a ksp_type and a pc_type that suit the matrix, or leave "
                "petsc_options out for a direct solver."
            )
        return Breakdown(ending + ", as a singular matrix does" * reason.endswith("_FAILED"))

    def _warn_of_unused(self) -> None:
        unused, self._unused = ", ".join(sorted(self._unused)), set()
        if unused:
            message = f"PETSc did not use petsc_options {unused}. Check the spelling."
            warnings.warn(message, RomWarning, stacklevel=2)
