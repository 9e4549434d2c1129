"""Fingerprints and pickles: what counts as the same problem."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from variational_cases import LU, constant, heat, unit_square

import meshes
import rom
from problems import MongeAmpere

# isort: split
import basix.ufl
import ufl
from dolfinx import fem


def test_a_fingerprint_ignores_the_parameters_values_and_what_was_made_before():
    problem = heat().make()
    expected = problem._fingerprint()
    problem.solve([1, 2, 0.5])
    assert problem._fingerprint() == expected
    # UFL orders Constants by their serial numbers as text, which changes at each power of ten.
    domain = problem._V.mesh
    count = constant(domain).count()
    for _ in range(10 ** len(str(count + 3)) - count - 3):
        ufl.Constant(domain)
    assert heat().make()._fingerprint() == expected


def moved():
    domain = unit_square()
    domain.geometry.x[5, 0] += 1e-9
    return heat(domain).make()


def other_load():
    case = heat()
    return case.make(case.F + ufl.inner(0.1, case.v) * ufl.ds)


def other_dofs():
    case = heat()
    return case.make(bcs=[fem.dirichletbc(case.g, np.array([0], np.int32), case.V)])


@pytest.mark.parametrize(
    ("aspect", "other"),
    [
        ("mesh", moved),
        ("forms", other_load),
        ("coefficients", lambda: heat(unit=2).make()),
        ("boundary conditions", other_dofs),
        ("norm", lambda: heat().make(norm="L2")),
        ("solver options", lambda: heat().make(rtol=1e-4)),
        ("solver options", lambda: heat().make(petsc_options=LU)),
    ],
)
def test_a_fingerprint_names_what_differs(aspect, other):
    first, second = heat().make()._fingerprint(), other()._fingerprint()
    assert [name for name in first if first[name] != second[name]] == [aspect]


def test_swapped_parameters_make_another_problem():
    case = heat()
    swapped = case.make(constants={"k": case.f, "f": case.k, "g": case.g})
    assert swapped._fingerprint() != case.make()._fingerprint()


def test_another_process_gets_the_same_problem_and_the_same_bits():
    problem = MongeAmpere(meshes.square(10))
    problem.note = "kept"
    guess = problem.solve([0.1, 0.2, 0.05])
    script = (
        "import pickle, sys; problem, guess = pickle.load(sys.stdin.buffer); "
        "dofs = problem.solve([0.1, 0.3, 0.05], guess=guess); "
        "pickle.dump((problem.note, problem._fingerprint(), dofs), sys.stdout.buffer)"
    )
    sent = pickle.dumps((problem, guess))
    reply = subprocess.check_output([sys.executable, "-c", script], input=sent, timeout=120)
    note, fingerprint, dofs = pickle.loads(reply)
    assert (note, fingerprint) == ("kept", problem._fingerprint())
    assert np.array_equal(dofs, problem.solve([0.1, 0.3, 0.05], guess=guess))


def test_what_cannot_be_pickled_asks_for_a_factory():
    case = heat()
    data = fem.Function(
        fem.functionspace(case.V.mesh, basix.ufl.quadrature_element("triangle", degree=1))
    )
    problem = case.make(case.F + ufl.inner(data, case.v) * ufl.dx(degree=1))
    with pytest.raises(rom.InputError, match="factory"):
        pickle.dumps(problem)
