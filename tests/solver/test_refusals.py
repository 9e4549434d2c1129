"""Mistakes in a script get a message that names the cause."""

import subprocess
import sys

import numpy as np
import pytest
from variational_cases import constant, heat, unit_square

import rom

# isort: split
import ufl
from dolfinx import fem
from ufl import dx, inner


def extra(case, given):
    constants = {"k": case.k, "f": case.f, "g": case.g, "z": given}
    return {"constants": constants, "parameters": dict.fromkeys(constants, (0, 1))}


def unused_component(case):
    c = constant(case.V.mesh, [1, 1])
    return {"F": case.F + inner(c[0], case.v) * dx, **extra(case, c[1])}


def unused_function(case):
    c = constant(case.V.mesh)
    return {"interpolate": {fem.Function(case.V): 2 * c}, **extra(case, c)}


def elsewhere():
    return fem.functionspace(unit_square(2), ("P", 1))


MISTAKES = [
    (lambda c: extra(c, constant(c.V.mesh)), "never use parameter 'z'"),
    (unused_component, "never use parameter 'z'"),
    (unused_function, "never use parameter 'z'"),
    (lambda c: {"bcs": []}, "never use parameter 'g'"),
    (lambda c: extra(c, 1.0), "must be a dolfinx.fem.Constant"),
    (lambda c: extra(c, c.k), "same Constant"),
    (lambda c: extra(c, constant(c.V.mesh, [1, 1])), "one of its components"),
    (lambda c: {"constants": {"k": c.k}}, "'f' is missing from constants"),
    (lambda c: {"u": ufl.TrialFunction(c.V)}, "u must be"),
    (lambda c: {"u": fem.Function(c.V)}, "does not depend on u"),
    (lambda c: {"u": fem.Function(elsewhere())}, "function space of u"),
    (lambda c: {"F": c.u * dx}, "no test function"),
    (lambda c: {"F": c.F + c.u * dx}, "not linear in its test"),
    (lambda c: {"F": inner(c.u, c.v)}, "must be a UFL form"),
    (lambda c: {"F": ufl.derivative(c.F, c.u) == c.F}, "both a trial function and u"),
    (lambda c: {"bcs": [0.0]}, "fem.dirichletbc"),
    (lambda c: {"bcs": [fem.dirichletbc(c.g, np.int32([0]), c.V.clone())]}, "would ignore it"),
    (lambda c: {"norm": "H2"}, "'L2', 'H1', 'H1-seminorm'"),
    (lambda c: {"norm": lambda u, v: c.k * inner(u, v) * dx}, "depends on a parameter"),
    (lambda c: {"norm": lambda u, v: -inner(u, v) * dx}, "not positive"),
    (lambda c: {"subspace": 0}, "does not select"),
    (lambda c: {"names": ["a", "b"]}, "1 field"),
    (lambda c: {"interpolate": {c.u: c.k}}, "u itself"),
    (lambda c: {"interpolate": {fem.Function(c.V): c.u}}, "u itself"),
    (lambda c: {"interpolate": {fem.Function(c.V): 1.0}}, "UFL expression or a callable"),
    (lambda c: {"update": {}}, "update must be a function"),
    (lambda c: {"ramp": {"load": 0}}, "none of the parameters"),
    (lambda c: {"ramp": {"f": "zero"}}, "must be the number"),
    (lambda c: {"ramp": ["f"]}, "ramp must map"),
    (lambda c: {"rtol": 0}, "between 0 and 1"),
    (lambda c: {"petsc_options": {"pc_type": "nonsense"}}, "nonsense"),
    (lambda c: {"petsc_options": {"pc_type": "lu", "pc_factor_mat_solver_type": "no"}}, "refused"),
]


@pytest.mark.parametrize(("changes", "message"), MISTAKES)
def test_mistakes(changes, message):
    case = heat()
    with pytest.raises(rom.InputError, match=message):
        case.make(**changes(case))


def test_a_condition_without_dofs_warns():
    case = heat()
    nowhere = fem.locate_dofs_geometrical(case.V, lambda x: x[0] > 2)
    with pytest.warns(rom.RomWarning, match=r"bcs\[1\] has no dofs"):
        problem = case.make(bcs=[*case.bcs, fem.dirichletbc(case.g, nowhere, case.V)])
    assert np.array_equal(problem.solve([1, 1, 0.5]), heat().make().solve([1, 1, 0.5]))


def test_dofs_of_the_wrong_length():
    problem = heat().make()
    with pytest.raises(rom.InputError, match=r"guess must be an array of shape \(81,\)"):
        problem.solve([1, 1, 0], guess=np.zeros(80))
    with pytest.raises(rom.InputError, match="dofs must be"):
        problem.function(np.zeros((2, 81)))


def test_making_a_problem_leaves_the_users_values_alone():
    case = heat()
    case.k.value, case.u.x.array[:] = 2.5, 0.25
    case.make()
    assert case.k.value == 2.5
    assert (case.u.x.array == 0.25).all()


def test_without_dolfinx():
    script = "import sys, rom; sys.modules['dolfinx'] = None; rom.fenics"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "RomError: This needs DOLFINx" in result.stderr
