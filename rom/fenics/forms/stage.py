"""A user's meshes, Constants and Functions, set to one solution after another."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import dolfinx
import numpy as np
from dolfinx import fem

from rom.analysis.quantities import Quantity
from rom.analysis.solutions import Solutions, State
from rom.errors import InputError
from rom.execution.lockstep import Lockstep
from rom.fenics.forms.following import Following
from rom.fenics.forms.pairing import Pairing, Placed, mesh_key
from rom.fenics.forms.stand_ins import StandIns, given_functions, shares, viewed
from rom.fenics.forms.views import storage

#: The solved points at which data are watched for a change, beside the random ones.
_WATCHED = 48
#: The points at which the results of the ranks are compared, and what still counts as equal.
_COMPARED, _EQUAL = 4, 1e-6


class Stage:
    """Finds out what the objects in some outputs stand for. All ranks use it together.

    Args:
        solutions: What the outputs are evaluated on.
        ranks: They are joined if a mesh is distributed.
        stack: On leaving it, the user's objects get their values back.
        forms: The UFL forms by name or position.
        u: The option of `output`.
        constants: The option of `output`.
        update: The option of `output`.
        implied: The unknowns of the model's own problem, if a function may read them.

    Attributes:
        stand_ins: The Functions that stand for the solution.
        entity_maps: Those of the problems that the objects belong to.
        links: By the id of each test function, what puts the solution in its place.
    """

    def __init__(
        self,
        solutions: Solutions,
        ranks: Lockstep,
        stack: ExitStack,
        forms: Mapping[str | int, Any],
        u: Any,
        constants: Any,
        update: Any,
        implied: Sequence[Any] = (),
    ) -> None:
        self.solutions, self.ranks, given = solutions, ranks, given_functions(u)
        data = _distinct(item for form in forms.values() for item in data_of(form))
        spaces = [a.ufl_function_space() for form in forms.values() for a in form.arguments()]
        functions = [item for item in data if isinstance(item, fem.Function)]
        functions = _distinct([*functions, *(function for _, function in given), *implied])
        items = [*functions, *viewed(functions, solutions.model.parameters.names), *data, *spaces]
        self._following = Following(solutions.model, items, constants, update)
        posed = self._following.posed
        unknowns = [function for one in posed for function in one.unknowns]
        self.entity_maps = _distinct(own for one in posed for own in one.entity_maps)
        meshes = [V.mesh for V in (*spaces, *(f.function_space for f in functions))]
        meshes += [_mesh(domain) for form in forms.values() for domain in form.ufl_domains()]
        meshes = list({mesh_key(mesh): mesh for mesh in meshes}.values())
        if shared := [mesh.comm for mesh in meshes if mesh.comm.size > 1]:
            ranks.join(shared[0], stack)

        for one in posed:
            stack.enter_context(one.unchanged())
        everything = [*data, *functions, *unknowns, *self._following.constants]
        geometries = [mesh.geometry.x for mesh in meshes]
        geometries += [function.function_space.mesh.geometry.x for function in unknowns]
        for array in [*map(storage, _distinct(everything)), *geometries]:
            stack.callback(np.copyto, array, array.copy())

        self._placed: list[Placed] = []
        with ranks.together():
            changes = self._changes([*map(storage, data), *geometries])
        self._varying = [item for item, own in zip(data, changes, strict=False) if own]
        self._deforms = any(changes[len(data) :])
        pairing = Pairing(solutions, self._deforms or solutions.model._motion is not None)
        self.stand_ins = StandIns(pairing)
        self._find_solution(forms, functions, spaces, None if u is None else given)
        self.links = {
            id(argument): self.stand_ins.of_argument(argument, unknowns)
            for form in forms.values()
            for argument in form.arguments()
        }
        self._filled = [f for f in self.stand_ins.found if shares(f, functions)]
        self._placed = pairing.moving(meshes)
        for key, form in forms.items():
            fixed = [one for one in data_of(form) if not self.is_solution(one)]
            fixed = [one for one in fixed if not any(one is other for other in self._varying)]
            self._following.doubt(key, fixed, self._like_solution(fixed) if u is None else [])

    def steps(self, state: State, *, fill: bool = True) -> Iterator[int]:
        """Set everything for each time of a solution in turn, and yield the number of that time.

        Without `fill`, the Functions that stand for the solution are left as they are.
        """
        for step, weights in enumerate(state.weights):
            if not step or self.changes_in_time:
                self.pose(state, step)
            for function in self._filled if fill else ():
                for dofs, images in self.stand_ins.found[function]:
                    function.x.array[dofs] = weights @ images[: len(weights)]
            yield step

    def pose(self, state: State, step: int) -> None:
        """Move the meshes, and then set what follows the parameters."""
        for mesh, block, numbers in self._placed:
            points = self.solutions.points(block, state, step)
            mesh.geometry.x[:, : points.shape[1]] = points[numbers]
        self._following.assign(state.point, step)

    @property
    def changes_in_time(self) -> bool:
        """Whether the meshes or the data do."""
        return self._following.timed or (bool(self._placed) and not self.solutions.still)

    def is_solution(self, item: Any) -> bool:
        """Whether a Constant or Function stands for the solution, or for a part of it."""
        return isinstance(item, fem.Function) and shares(item, self.stand_ins.found)

    def varies(self, form: Any) -> bool:
        """Whether a form's mesh, or any of its data, changes with the parameters."""
        data = [item for item in data_of(form) if not self.is_solution(item)]
        timed = self._following.timed and bool(data)
        return timed or self.moves(form) or any(a is b for a in data for b in self._varying)

    def moves(self, form: Any) -> bool:
        """Whether a form's mesh moves."""
        own = {id(domain.ufl_cargo()) for domain in form.ufl_domains()}
        return self._deforms or any(mesh_key(mesh) in own for mesh, *_ in self._placed)

    def watched(self) -> Iterator[tuple[State, int]]:
        """Solutions and times all over the box and the range."""
        solutions = self.solutions
        states = [*solutions.trials, *map(solutions.at, solutions.model.samples[-_WATCHED:])]
        steps = np.linspace(0, len(states[0].weights) - 1, len(states)).round().astype(int)
        return zip(states, steps.tolist(), strict=True)

    def anywhere(self, flags: Any) -> np.ndarray:
        """Whether each flag is set on any rank."""
        return np.any(self.ranks.share(flags), axis=0)

    def refuse_missing(self, label: str, evaluate: Callable[[State], np.ndarray]) -> None:
        """Refuse an output that reads a part of a Function which the model does not hold."""
        gaps = []
        for function in self._filled:
            free = np.ones(len(function.x.array), bool)
            for link in self.stand_ins.of_function(function):
                free[link.dofs] = False
            gaps.append((function.x.array, free))
        if not self.anywhere(any(free.any() for _, free in gaps)):
            return
        results, rng = [], np.random.default_rng(0)
        for _ in range(2):
            for array, free in gaps:
                array[free] = rng.uniform(1, 2, np.count_nonzero(free))
            results.append(evaluate(self.solutions.trials[0]))
        if self.anywhere(not np.allclose(results[0], results[1], _EQUAL, 0, equal_nan=True)):
            raise missing_part(label)

    def checked(self, quantity: Quantity) -> Quantity:
        """The output of a user's function, unless it lacks a field or differs between ranks."""
        self.ranks.share(None)  # a rank whose first call has failed says so here
        self.refuse_missing("The output's function", quantity.evaluate)
        for state in self.solutions.trials[:_COMPARED]:
            first, *others = self.ranks.share(quantity.evaluate(state))
            if not all(np.allclose(first, one, _EQUAL, 0, equal_nan=True) for one in others):
                raise InputError(
                    "The output's function returned other values on each rank. Combine them, as "
                    "with mesh.comm.allreduce(value, MPI.MAX)."
                )
        return quantity

    def _like_solution(self, data: list[Any]) -> list[Any]:
        """The Functions that lie in the space of one that stands for the solution."""
        spaces = [function.function_space for function in self._filled]
        return [f for f in data if isinstance(f, fem.Function) and f.function_space in spaces]

    def _changes(self, arrays: list[np.ndarray]) -> list[bool]:
        """Which of the arrays follow the parameters or the time."""
        changed, first = np.zeros(len(arrays), bool), None
        if self._following.posed or self._following.declared:
            for state, step in self.watched():
                self.pose(state, step)
                first = first or [array.copy() for array in arrays]
                changed |= np.array(list(map(_differ, arrays, first)), bool)
        return self.anywhere(changed).tolist()

    def _find_solution(
        self,
        forms: Mapping[str | int, Any],
        functions: list[Any],
        spaces: list[Any],
        given: list[tuple[str | None, Any]] | None,
    ) -> None:
        stand_ins, model = self.stand_ins, self.solutions.model
        for posed in self._following.posed:
            used = any(shares(function, posed.unknowns) for function in functions)
            if used or any(V is u.function_space for V in spaces for u in posed.unknowns):
                try:
                    stand_ins.add_posed(posed)
                except InputError:
                    if not given:
                        raise
        if given:
            stand_ins.add_given([pair for pair in given if not self.is_solution(pair[1])])
        # Beside a test function, a Function in the same space is a weight.
        held = _distinct(
            f for form in forms.values() if not form.arguments() for f in form.coefficients()
        )
        held = [f for f in held if not any(f is other for other in self._varying)]
        if given is None and held and not self._following.posed:
            stand_ins.add_likely(held, keyed=model._container == "dict")
        if given is None and held and not stand_ins.found:
            raise InputError(
                f"None of the Functions in the forms ({', '.join(repr(f.name) for f in held)}) is "
                "known to stand for the solution. Give the right ones as u=, or u=[] if they are "
                "all fixed."
            )
        real = any(self.is_solution(f) and not np.iscomplexobj(f.x.array) for f in functions)
        if real and np.result_type(model.basis, self.solutions.trials[0].weights).kind == "c":
            raise InputError("The model is complex, and the Functions are real. Use linear forms.")


def missing_part(label: str) -> InputError:
    """The error for an output that needs more than the model holds."""
    return InputError(
        f"{label} reads a part of the solution that this model does not hold. Use the model of "
        "all fields, built without subspace=."
    )


def data_of(form: Any) -> list[Any]:
    """The Functions and Constants in a form."""
    return [*form.coefficients(), *form.constants()]


def _mesh(domain: Any) -> Any:
    """The DOLFINx mesh of a UFL domain, which knows only the C++ object."""
    return dolfinx.mesh.Mesh(domain.ufl_cargo(), domain)


def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    return not np.array_equal(one, other, equal_nan=True)


def _distinct(items: Any) -> list[Any]:
    return list({id(item): item for item in items}.values())
