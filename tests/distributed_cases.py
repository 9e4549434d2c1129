"""Checks that run on every rank of an MPI job. `test_distributed.py` starts them."""

import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import rom
import rom.fenics  # loads DOLFINx

# isort: split
import basix.ufl
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from benchmarks import distributed
from rom.cli.session import main
from rom.execution.mpi import on_root

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
BOX = {"a": (1, 2)}
POINTS = np.linspace(1, 2, 7)[:, None]
#: A build this short takes little time, and is exact for solutions that are linear in `a`.
QUICK = {"grid": 3, "iterations": 2, "validation": 0, "basis": "linear"}
#: With this tolerance, a run that is stopped early has not begun to hold solves out.
TIGHT = 1e-4
#: With more ranks than cores, each message waits for the scheduler. This solver sends few.
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
SOLVER = DIRECT if WORLD.size > 2 else distributed.ITERATIVE


def run(*checks):
    for check in checks:
        globals()[check]()
        if WORLD.rank == 0:
            print(check, flush=True)


def close(found, wanted, tol=1e-10):
    np.testing.assert_allclose(found, wanted, 0, tol * abs(np.asarray(wanted)).max())


def square(comm, n=4, **options):
    return mesh.create_unit_square(comm, n, n, **options)


def scalar(domain, name="f"):
    return fem.Function(fem.functionspace(domain, ("P", 1)), name=name)


def linear(u, a):
    u.interpolate(lambda x: a * x[0] + 3 * x[1] + 1)
    return u


def filled(V):
    """A Function whose every component is another linear polynomial."""
    u = fem.Function(V)
    for part in map(V.sub, range(V.num_sub_spaces)) if V.ufl_element().is_mixed else [V]:
        slopes = np.random.default_rng(0).random((int(np.prod(part.value_shape)), 3))
        fem.Function(part, u.x).interpolate(lambda x, slopes=slopes: slopes @ x + 1)
    return u


def every_element_gets_the_serial_numbering():
    def results(comm):
        ghosts = {"ghost_mode": mesh.GhostMode.none}
        tetrahedra = mesh.create_unit_cube(comm, 2, 2, 2)
        hexahedra = mesh.create_unit_cube(comm, 3, 2, 2, mesh.CellType.hexahedron, **ghosts)
        triangles, two_cells = square(comm, **ghosts), square(comm, 1)
        assert comm.size == 1 or 0 in comm.allgather(two_cells.topology.index_map(2).size_local)
        parts = [("RT", 2), ("P", 4), ("DG", 1)]
        mixed = basix.ufl.mixed_element([basix.ufl.element(f, "triangle", k) for f, k in parts])
        spaces = [
            (tetrahedra, ("N1curl", 3)),
            (tetrahedra, ("P", 4, (3,))),
            (hexahedra, ("RT", 2)),
            (triangles, mixed),
            (two_cells, ("N2curl", 2)),
            (mesh.create_unit_interval(comm, 7), ("P", 3)),
        ]
        functions = [filled(fem.functionspace(*space)) for space in spaces]
        points = basix.ufl.quadrature_element("triangle", degree=2)
        state = fem.Function(fem.functionspace(triangles, points))
        state.x.array[:] = state.function_space.tabulate_dof_coordinates() @ [1, 2, 0]
        return [*functions, functions[3].sub(0), functions[3].sub(1).collapse(), state]

    for own, whole in zip(results(WORLD), results(SELF), strict=True):
        close(*(rom.Problem(lambda mu, u=u: u, BOX).solve([1]) for u in (own, whole)))


def coupled(comm):
    """Fields on a moving mesh and on two submeshes, and a number."""
    domain = square(comm)
    left = mesh.locate_entities(domain, 2, lambda x: x[0] < 0.3)
    edge = mesh.locate_entities_boundary(domain, 1, lambda x: x[1] < 1e-9)
    u, rest = scalar(domain, "u"), domain.geometry.x.copy()
    c, s = (scalar(mesh.create_submesh(domain, *part)[0]) for part in ((2, left), (1, edge)))

    def state(a):
        domain.geometry.x[:, 0] = a * rest[:, 0]
        return {"u": linear(u, 1), "c": linear(c, a), "s": linear(s, a), "n": a}

    times = [0, 0.5, 1]
    return rom.Problem(lambda mu: (state(1 + t * mu[0]) for t in times), BOX, times=times)


def submeshes_time_and_motion_resume_from_a_serial_store():
    if WORLD.rank == 0:
        rom.build(coupled(SELF), store="coupled.db", workers=1)
    model = rom.build(coupled(WORLD), store="coupled.db")
    assert model.report.converged and model.report.new_solves < model.report.solves
    close(model(POINTS), [coupled(WORLD).solve(mu) for mu in POINTS], 1e-3)
    last = model.at(1)
    close(last.field("c").output(points=[[0.2, 0.6]])(a=1.5), 2.5 * 0.2 + 2.8, 1e-3)
    close(last.field("s").output(points=[[0.7, 0.0]])(a=1.5), 2.5 * 0.7 + 1, 1e-3)
    close(last.field("n")(a=1.5), 2.5, 1e-3)
    if WORLD.rank == 0:  # and what the ranks have added serves a serial run
        again = rom.build(coupled(SELF), 1e-4, store="coupled.db", workers=1)
        close(again(POINTS), [coupled(SELF).solve(mu) for mu in POINTS], 1e-4)


def a_norm_may_hold_data_of_the_distributed_mesh():
    def parts(comm):
        V = fem.functionspace(square(comm), ("RT", 2))
        weight, u = linear(scalar(V.mesh), 1), filled(V)
        return V, u, lambda u, v: weight * ufl.inner(u, v) * ufl.dx

    (V, u, norm), (whole, _, own) = parts(WORLD), parts(SELF)
    gram = rom.fenics.gram_matrix(whole, own).toarray()
    close(rom.fenics.gram_matrix(V, norm).toarray(), gram)
    rest = u.x.array.copy()

    def solve(mu):
        u.x.array[:] = mu[0] * rest
        return u

    model = rom.tucker_abc(rom.Problem(solve, BOX, norm=norm), **QUICK)
    close(model.basis @ gram @ model.basis.T, [[1]])
    close(model.function(a=1.5, space=V).x.array, 1.5 * rest)


def the_array_of_a_function_is_recognised():
    u, whole = scalar(square(WORLD)), scalar(square(SELF))
    gram = rom.fenics.gram_matrix(u.function_space)
    owned = u.function_space.dofmap.index_map.size_local
    for part in (lambda x: x, lambda x: x[:owned].copy()):
        problem = rom.Problem(lambda mu, part=part: part(linear(u, mu[0]).x.array), BOX, gram)
        close(rom.tucker_abc(problem, **QUICK)(a=1.3), linear(whole, 1.3).x.array)
    for solve in (lambda mu: 2 * linear(u, mu[0]).x.array, lambda mu: linear(u, 1).x.array.sum()):
        with pytest.raises(rom.SolveError, match="other values on each rank"):
            rom.build(rom.Problem(solve, BOX))


def a_mesh_may_be_made_inside_the_solver():
    def largest(mu):
        return WORLD.allreduce(linear(scalar(square(WORLD)), mu[0]).x.array.max(), MPI.MAX)

    def gathered(mu):
        return WORLD.reduce(linear(scalar(square(WORLD)), mu[0]).x.array.max(), MPI.MAX)

    for solve in (largest, gathered):
        close(rom.tucker_abc(rom.Problem(solve, BOX), **QUICK)(a=1.3), 5.3)
    problem = rom.Problem(lambda mu: linear(scalar(square(WORLD)), mu[0]), BOX)
    close(rom.tucker_abc(problem, **QUICK)(a=1.3), linear(scalar(square(SELF)), 1.3).x.array)


def whole_meshes_leave_each_rank_its_own_points():
    u, calls = scalar(square(SELF)), []
    problem = rom.Problem(lambda mu: calls.append(mu) or np.sin(linear(u, mu[0]).x.array), BOX)
    serial = rom.build(problem, workers=1)
    for beside in (lambda: None, lambda: square(WORLD)):
        kept, calls[:] = beside(), []
        np.testing.assert_array_equal(rom.build(problem)(POINTS), serial(POINTS))
        assert len(calls) == 1 or WORLD.rank
    collective = rom.Problem(lambda mu: kept.comm.allreduce(mu[0]), BOX)
    close(rom.tucker_abc(collective, **QUICK)(a=1.3), 1.3 * WORLD.size)


def a_failure_on_one_rank_is_the_same_error_on_all():
    u = scalar(square(WORLD))

    def state(mu, fault):
        linear(u, WORLD.allreduce(mu[0]))
        if mu[0] > 1.5 and WORLD.rank == 1:
            fault()
        return u

    faults = {
        "ZeroDivision": lambda: 1 / 0,
        "NaN": lambda: u.x.array.fill(np.nan),
        "exit": sys.exit,
    }
    for text, fault in faults.items():
        steady = rom.Problem(lambda mu, fault=fault: state(mu, fault), BOX)
        steps = lambda mu, fault=fault: (state(t * mu, fault) for t in (0.5, 1, 0.5))  # noqa: E731
        for problem in (steady, rom.Problem(steps, BOX, times=[0, 1, 2])):
            with pytest.raises(rom.SolveError, match=rf"at .*a=[12].*{text}") as caught:
                rom.build(problem)
            assert len(set(WORLD.allgather(str(caught.value)))) == 1
    with pytest.raises(rom.SolveError, match="NaN"):
        rom.Problem(lambda mu: state(mu, faults["NaN"]), BOX).solve([2])
    with pytest.raises(rom.SolveError, match="Drop workers="):
        rom.build(rom.Problem(lambda mu: u, BOX), workers=1)


def ranks_sleep_while_the_root_works():
    u = scalar(square(WORLD))
    problem, start = rom.Problem(lambda mu: u, BOX), time.process_time()
    on_root(lambda: time.sleep(1), problem)
    assert time.process_time() - start < 0.5


def build_plate(name, comm=WORLD, refined=False, kill=0, **options):
    solve = distributed.plate(comm, 4 if refined else 8, refined, SOLVER)[0]
    problem = distributed.logged(solve, f"{name}.log", kill)
    model = rom.build(problem, store=f"{name}.db", **options)
    model.save(f"{name}.rom")
    return model, problem


def the_plate_is_built():
    build_plate(f"on{WORLD.size}")


def the_plate_is_built_checked_and_refined():
    model, problem = build_plate(f"on{WORLD.size}")
    assert len(set(WORLD.allgather(model([0.1, 0.5]).tobytes()))) == 1
    assert model.check(problem, solves=12).error < 3e-3
    solve, V = distributed.plate(WORLD, 12)
    fine = model.refine(rom.Problem(solve, distributed.BOX, norm="H1"), tol=1e-2)
    close(fine.function([0.1, 0.5], space=V).x.array, solve([0.1, 0.5]).x.array, 1e-2)


def a_serial_store_resumes():
    model, _ = build_plate("serial")
    assert model.report.new_solves <= 4


def the_plate_is_killed():
    build_plate("killed", kill=distributed.KILLED_AFTER)


def a_refined_mesh_is_stored():
    with pytest.raises(rom.SolveError):
        solve, count = (
            distributed.plate(WORLD, 4, refined=True)[0],
            iter(range(distributed.KILLED_AFTER)),
        )
        problem = rom.Problem(lambda mu: [next(count), solve(mu)][1], distributed.BOX, norm="H1")
        rom.build(problem, TIGHT, store="refined.db")


def killed_runs_resume():
    build_plate("killed")
    _, problem = build_plate("refined", refined=True, tol=TIGHT)
    assert rom.load("serial-refined.rom").check(problem, solves=12).error < 3e-3


def groups_solve_side_by_side():
    def make(comm):
        made.append(comm.size)
        return distributed.logged(distributed.plate(comm, 8, solver=SOLVER)[0], "groups.log")

    made = []
    rom.build(make, ranks_per_solve=2).save("groups.rom")
    assert made == [2]

    def inside(comm):
        return rom.Problem(lambda mu: linear(scalar(square(comm)), mu[0]), BOX)

    for size in (1, 2):
        model = rom.tucker_abc(inside, ranks_per_solve=size, **QUICK)
        close(model(a=1.3), linear(scalar(square(SELF)), 1.3).x.array)


def a_failure_in_one_group_stops_all():
    def make(comm):
        u = scalar(square(comm))
        return rom.Problem(lambda mu: 1 / (WORLD.rank != 3) and linear(u, mu[0]), BOX)

    with pytest.raises(rom.SolveError, match="ZeroDivisionError"):
        rom.build(make, ranks_per_solve=2)


def wrong_groups_are_refused():
    def on(comm):
        u = scalar(square(comm))
        return rom.Problem(lambda mu: u, BOX)

    def within(comm):
        return rom.Problem(lambda mu: square(WORLD).comm.allreduce(mu[0]), BOX)

    for source, size, text in [
        (on, 3, "does not divide"),
        (rom.Problem(np.sin, BOX), 2, "not the problem itself"),
        (lambda: on(WORLD), 2, "takes a communicator"),
        (lambda comm: on(WORLD), 2, "lies on 4 rank"),
        (lambda comm: on(SELF), 2, "lies on 1 rank"),
        (within, 2, "lies on 4 rank"),
    ]:
        with pytest.raises(rom.InputError, match=text):
            rom.build(source, ranks_per_solve=size)


def the_command_line_takes_a_factory():
    if WORLD.rank == 0:
        Path("case.py").write_text(
            "from distributed_cases import *\n"
            "def make(comm, n=4):\n"
            "    assert comm.size == 2\n"
            "    u = scalar(square(comm, n))\n"
            "    return rom.Problem(lambda mu: linear(u, mu[0]), BOX)\n"
        )
    words = "build case.py:make --set n=3 --ranks-per-solve 2 --out cli.rom --quiet"
    assert main(words.split()) == 0
    close(rom.load("cli.rom")(a=1.3), linear(scalar(square(SELF, 3)), 1.3).x.array, 1e-3)


def one_rank_raises_while_the_others_wait():
    u = scalar(square(WORLD))

    def solve(mu):
        if mu[0] == 2 and WORLD.rank == 1:
            raise OverflowError("too hot")
        return linear(u, WORLD.allreduce(mu[0]))

    rom.tucker_abc(rom.Problem(solve, BOX), store="s.db", **QUICK)


def a_signal_ends_the_solve_first():
    u = scalar(square(WORLD))

    def solve(mu):
        signal.raise_signal(number)  # as mpiexec does, on every rank
        return linear(u, WORLD.allreduce(mu[0]))

    for number, kind in ((signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)):  # noqa: B007
        with pytest.raises(kind):
            rom.build(rom.Problem(solve, BOX))
    with pytest.raises(KeyboardInterrupt):
        rom.build(rom.Problem(lambda mu: signal.default_int_handler(2, None), BOX))
