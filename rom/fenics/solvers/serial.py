"""Putting the solver together for a mesh that is whole on its rank."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rom.fenics.forms.statement import Statement
from rom.fenics.forms.unknowns import fields_of
from rom.fenics.solvers import tuning
from rom.fenics.solvers.adapter import VariationalSolver
from rom.fenics.solvers.discretisation import Discretisation
from rom.fenics.solvers.kept import KeptSolver
from rom.fenics.solvers.nullspace import NullSpace
from rom.fenics.solvers.options import SolverOptions
from rom.fenics.solvers.projectable import Projectable
from rom.fenics.solvers.stiffness import Stiffness
from rom.fenics.solvers.strategy import Solver
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import Fields, Tolerance
from rom.fenics.solvers.uniqueness import UniqueSolver


def serial_solver(
    statement: Statement,
    equations: Discretisation,
    options: SolverOptions,
    gram: Any,
    fingerprint: Callable[[], Mapping[str, str] | None],
) -> VariationalSolver:
    """The solver, with the meshes as they lie now for its reference. This changes the data."""
    result, box, start = statement.result, statement.box, statement.start
    assign, moves = statement.bindings.assign, statement.bindings.update is not None
    points = statement.unknowns.points if moves else None
    structure = replace(
        result.structure(gram),
        points=None if points is None else points(),
        held_fixed=statement.data.held_fixed(),
        source=statement.number,
    )
    system = System(equations, statement.conditions)
    fields = Fields(fields_of(result.spaces)) if structure.apart else None
    seminorm = any(isinstance(norm, str) and norm == "H1-seminorm" for norm in result.norms)
    tolerance = Tolerance(options.rtol, result.dofs, gram, fields, seminorm)
    unit = np.random.default_rng(0).uniform(*tuning.TRIAL_RANGE, (2, len(box)))
    trials = [statement.data.allowed(box, point) for point in box.from_unit(unit)]

    def make(null: NullSpace | None) -> Solver:
        assign(trials[0])
        solver = Solver(system, tolerance, start, options, box, assign, null)
        solver.plan_recovery(lambda: assign(trials[1]))
        return solver

    unique = UniqueSolver(system, make, statement.null.copy(), start, trials, assign, moves)
    may_lack_conditions = system.linear or not len(system.fixed)
    stiffness = Stiffness(system, equations.jacobian, statement.compiled)
    kept = KeptSolver(unique, system, tolerance, stiffness, assign)

    def linear() -> Projectable | None:
        return (
            Projectable(statement, system, unique.solver, structure, gram)
            if system.linear
            else None
        )

    return VariationalSolver(
        unique, kept, structure, fingerprint, options.rtol, may_lack_conditions, points, linear
    )
