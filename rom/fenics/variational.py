"""A PDE in weak form as a problem."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.equation import Equation

from rom.errors import InputError
from rom.fenics.forms import fingerprint, pickling
from rom.fenics.forms.bindings import Bindings
from rom.fenics.forms.conditions import conditions
from rom.fenics.forms.equation import operator_and_load
from rom.fenics.forms.nullspace import null_space
from rom.fenics.forms.posed import Posed, remember
from rom.fenics.forms.views import without_views
from rom.fenics.solvers import tuning
from rom.fenics.solvers.adapter import VariationalSolver
from rom.fenics.solvers.nullspace import NullSpace
from rom.fenics.solvers.options import solver_options
from rom.fenics.solvers.strategy import Solver
from rom.fenics.solvers.system import System
from rom.fenics.solvers.tolerance import Fields, Tolerance
from rom.fenics.solvers.uniqueness import UniqueSolver
from rom.problem.contract import Request
from rom.problem.dolfinx_internals import collapsed
from rom.problem.finite_elements import cell_dofs, field_dofs, structure_of
from rom.problem.identity import START
from rom.problem.norms import gram_matrix, inner_product
from rom.problem.parameters import Box
from rom.problem.problem import Problem


class VariationalProblem(Problem):
    """A PDE in UFL whose parameters are `dolfinx.fem.Constant` objects.

    The forms are compiled here, once. A solve leaves its parameter values in the Constants and its
    solution in `u`. The problem can be pickled, so it goes to workers as it is.

    Args:
        F: A residual F(u; v), or a linear equation `a == L`.
        u: The Function for the solution. Solves without a guess start from its present values.
        parameters: The range of each parameter, as `(low, high)` or a `Parameter`.
        constants: For each parameter its Constant, or a component such as `c[0]`.
        bcs: Dirichlet conditions.
        norm: "L2", "H1", "H1-seminorm", a bilinear form, or a function (u, v) -> form.
        subspace: The part of `u` to model, such as 0 for `sub(0)` or (0, 1) for `sub(0).sub(1)`.
            By default all of it.
        names: A name for each field of the result, for plots and ParaView files. By default the
            name of `u`.
        interpolate: Functions that depend on parameters, each with the UFL expression from which
            it is interpolated before a solve.
        nullspace: Functions on the space of `u` that span what the solution is free up to, such as
            a constant pressure. The solution is made L²-orthogonal to them.
        rtol: The relative accuracy of a solve, in the norm. With a named norm it holds for each
            field, relative to that field.
        petsc_options: Options for PETSc's linear solver, without a prefix. By default a direct
            solver is chosen for the size of the problem.
        form_compiler_options: Options for FFCx.
    """

    def __init__(
        self,
        F: Any,
        u: fem.Function,
        *,
        parameters: Mapping[str, Any],
        constants: Mapping[str, Any],
        bcs: Sequence[fem.DirichletBC] = (),
        norm: Any = "H1",
        subspace: int | Sequence[int] | None = None,
        names: str | Sequence[str] | None = None,
        interpolate: Mapping[fem.Function, Any] | None = None,
        nullspace: Sequence[fem.Function] | None = None,
        rtol: float = 1e-8,
        petsc_options: Mapping[str, Any] | None = None,
        form_compiler_options: Mapping[str, Any] | None = None,
    ) -> None:
        inherited, box = set(vars(self)), Box(parameters)
        self._options = solver_options(rtol, petsc_options)
        self._compiler = dict(form_compiler_options or {})
        F = without_views(F, u)
        self._u, self._forms = u, operator_and_load(F, u)
        self._start = u.x.array.copy()
        self._V, self._dofs = _part(u.function_space, subspace)
        if names is None and subspace is None and u.name != "f":  # "f" is the default of DOLFINx
            names = u.name
        structure = replace(structure_of(self._V, names), apart=isinstance(norm, str))
        self._bindings = Bindings(box.names, constants, interpolate, u)
        self._conditions = conditions(bcs, u, self._bindings.varying)
        self._bindings.refuse_unused(self._forms, self._conditions)
        self._null = null_space(nullspace, u, self._bindings.varying)
        self._norm = inner_product(self._V, norm)
        self._bindings.refuse_in_norm(self._norm, u)
        super().__init__(self.solve, parameters, gram_matrix(self._V, self._norm))
        self._settings = {
            "parameters": dict(box),
            "constants": self._bindings.slots,
            "bcs": self._conditions,
            "norm": norm if structure.apart else self._norm,
            "subspace": subspace,
            "names": names,
            "interpolate": self._bindings.expressions,
            "nullspace": [_function(u.function_space, v) for v in self._null],
            "rtol": rtol,
            "petsc_options": dict(petsc_options or {}),
            "form_compiler_options": self._compiler,
        }

        system = System(*self._forms, u, self._conditions, self._compiler)
        self._linear = system.linear
        may_lack_conditions = system.linear or not len(system.fixed)
        fields = Fields(field_dofs(self._V)) if structure.apart else None
        seminorm = structure.apart and norm == "H1-seminorm"
        tolerance = Tolerance(self._options.rtol, self._dofs, self.gram, fields, seminorm)
        trials = box.from_unit(np.random.default_rng(0).uniform(*tuning.TRIAL_RANGE, (2, len(box))))
        start, options, assign = self._start, self._options, self._bindings.assign

        def make(null: NullSpace | None) -> Solver:
            assign(trials[0])
            solver = Solver(system, tolerance, start, options, box, assign, null)
            solver.plan_recovery(lambda: assign(trials[1]))
            return solver

        with self._unchanged(), np.errstate(all="ignore"):
            unique = UniqueSolver(system, make, self._null.copy(), start, list(trials), assign)
        self._newton = unique.solver
        self._snapshot_solver = VariationalSolver(
            unique,
            structure,
            self._fingerprint,
            self._options.rtol,
            may_lack_conditions,
        )
        path = () if subspace is None else tuple(np.atleast_1d(subspace).tolist())
        remember(Posed(box.names, (u,), path, assign, self._unchanged), self._bindings.varying)
        self._F, self._own = F, {*vars(self), "_F", "_own"} - inherited

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """Give the user's Constants and Functions their values back afterwards."""
        arrays = [self._u.x.array, *self._bindings.arrays()]
        kept = [array.copy() for array in arrays]
        try:
            yield
        finally:
            for array, values in zip(arrays, kept, strict=True):
                array[...] = values

    def solve(self, mu: Any, *, guess: Any = None) -> np.ndarray:
        """Solve at one point, and return a fresh array of dofs, shape (N,).

        Args:
            mu: Parameter values, in order or by name.
            guess: Dofs near the solution, such as a model's prediction. They only save time.

        Raises:
            SolveError: If the solver did not converge.
        """
        request = Request(self._point(mu), None if guess is None else self._checked("guess", guess))
        return self._solved(request).astype(self._start.dtype, copy=False)

    def function(self, dofs: Any) -> fem.Function:
        """A new Function with these dofs, from `solve` or from a model of this problem."""
        return _function(self._V, self._checked("dofs", dofs))

    def _checked(self, name: str, given: Any) -> np.ndarray:
        dofs, shape = np.asarray(given), self.gram.shape[:1]
        if dofs.shape != shape or not np.can_cast(dofs.dtype, self._start.dtype, "same_kind"):
            raise InputError(
                f"{name} must be an array of shape {shape} and type {self._start.dtype}, not of "
                f"shape {dofs.shape} and type {dofs.dtype}."
            )
        return dofs

    def snapshot_solver(self) -> VariationalSolver:
        """The solver as the engine sees it. It is not part of the public API."""
        return self._snapshot_solver

    def _fingerprint(self) -> Mapping[str, str]:
        shared = self._bindings.shared(self._forms)
        with self._unchanged():
            for function in shared:  # through a view, the last solve's values would pass for data
                function.x.array[cell_dofs(function.function_space)] = 0
            return self._digests(shared)

    def _digests(self, shared: list[fem.Function]) -> dict[str, str]:
        W, data = self._u.function_space, fingerprint.Data(self._u, self._bindings)
        options = self._options.rtol, *map(_sorted, (self._options.linear, self._compiler))
        aspects = {
            "mesh": fingerprint.mesh_parts(W),
            "space": [*fingerprint.space_parts(W), np.arange(len(self._start))[self._dofs]],
            "forms": fingerprint.form_parts(self._forms),
            "coefficients": data.of_forms(self._forms),
            "boundary conditions": data.of_conditions(self._conditions),
            "norm": [*fingerprint.form_parts([self._norm]), *data.of_forms([self._norm])],
            "solver options": options,
        }
        if not self._linear:
            aspects[START] = [self._start]
        if len(self._null):
            aspects["null space"] = [self._null]
        if shared:
            aspects["interpolated views"] = [*data.of_forms(shared), *(f.x.array for f in shared)]
        return {aspect: fingerprint.digest(parts) for aspect, parts in aspects.items()}

    def __getstate__(self) -> dict[str, Any]:
        sides = (self._F.lhs, self._F.rhs) if isinstance(self._F, Equation) else (self._F, 0)
        forms = [form for form in (*sides, self._norm) if isinstance(form, ufl.Form)]
        trees = [integral.integrand() for form in forms for integral in form.integrals()]
        trees += [*self._bindings.varying, *self._bindings.expressions.values()]
        added = {name: value for name, value in vars(self).items() if name not in self._own}
        with self._unchanged():
            self._u.x.array[:] = self._start
            contents = sides, self._u, self._settings, added
            parcel = pickling.dumps(contents, trees, self._V.mesh)
        return {"parcel": parcel, "fingerprint": self._fingerprint()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        sides, u, settings, added = pickling.loads(state["parcel"])
        VariationalProblem.__init__(self, Equation(*sides), u, **settings)
        vars(self).update(added)
        sent = state["fingerprint"]
        if changed := [key for key, value in self._fingerprint().items() if value != sent[key]]:
            raise InputError(
                f"The problem changed on its way to a worker, in its {' and '.join(changed)}. "
                f"{pickling.REMEDY}"
            )


def _function(V: fem.FunctionSpace, dofs: np.ndarray) -> fem.Function:
    function = fem.Function(V)
    function.x.array[:] = dofs
    return function


def _sorted(options: Mapping[str, Any]) -> list[tuple[str, str]]:
    return sorted((name, str(value)) for name, value in options.items())


def _part(W: fem.FunctionSpace, subspace: Any) -> tuple[fem.FunctionSpace, np.ndarray | slice]:
    """The collapsed space that `subspace` selects, and where its dofs lie among those of W."""
    path = () if subspace is None else subspace
    V = W
    for index in path if isinstance(path, tuple | list) else (path,):
        if not isinstance(index, Integral) or not 0 <= int(index) < V.num_sub_spaces:
            raise InputError(
                f"subspace={subspace!r:.80} does not select a part of u. Give the index of a "
                f"sub-space, or a tuple of nested indices; this level has {V.num_sub_spaces}."
            )
        V = V.sub(int(index))
    if V is W:
        return W, slice(None)
    return collapsed(V)
