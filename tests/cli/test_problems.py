import pickle
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from synthetic_models import quadratic

import rom
from rom.cli.recipe import Recipe
from rom.cli.settings import keywords


def options(
    *,
    n: int = 1,
    x: float | None = None,
    law: Literal["a", "b"] = "a",
    name="",
    on=False,
    length=1,
    file=Path(),
    other=None,
):
    """Every kind of option that --set converts."""


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("n", "1e3", 1000),
        ("x", "2", 2.0),
        ("x", "None", None),
        ("law", "b", "b"),
        ("name", "007", "007"),
        ("on", "False", False),
        ("on", "yes", True),
        ("length", "2", 2),
        ("length", "2.5", 2.5),
        ("file", "a/b", Path("a/b")),
        ("other", "2,3", (2, 3)),
        ("other", "false", False),
        ("other", "print(1)", "print(1)"),
    ],
)
def test_values_take_the_declared_type(name, text, value):
    found = keywords("f", options, {name: text}, False)[name]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n", "2.5", "a whole number"),
        ("n", "inf", "a whole number"),
        ("x", "nan", "a finite number"),
        ("law", "c", "one of a, b"),
        ("on", "maybe", "true or false"),
        ("m", "1", "Its options: n, x, law"),
    ],
)
def test_other_values_are_refused(name, text, message):
    with pytest.raises(rom.InputError, match=message):
        keywords("f", options, {name: text}, False)


def test_a_recipe_travels_to_another_folder(monkeypatch):
    parcel = pickle.dumps(Recipe.named("ripple.py:problem", {"n": "2"}, None))
    monkeypatch.chdir("..")
    np.testing.assert_allclose(pickle.loads(parcel)().solve([0, 2]), [1, np.cos(2)])


def test_a_script_is_imported_as_its_author_expects(write):
    write("sibling_constants.py", "SIZE = 3")
    write(
        "whole.py",
        """
        from __future__ import annotations
        import argparse, dataclasses, rom, sibling_constants

        argparse.ArgumentParser().parse_args()

        @dataclasses.dataclass
        class Solver:
            size: int
            def __call__(self, mu):
                return [mu[0]] * self.size

        problem = rom.Problem(Solver(sibling_constants.SIZE), {"a": (0, 1)})
        if __name__ == "__main__":
            raise RuntimeError
        """,
    )
    assert Recipe.named("whole.py:problem", {}, None)().solve([0.5]).tolist() == [0.5] * 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef f(:\n", "bad.py, line 2: SyntaxError"),
        ("\n\nimport absent_module\n", "bad.py, line 3: ModuleNotFoundError"),
        ("import json\ndef f():\n    json.loads('')\n", "bad.py, line 3: JSONDecodeError"),
        ("import sibling_fault\n", "sibling_fault.py, line 2: ZeroDivisionError"),
        ("import rom\ndef f():\n    rom.Parameter(1, 0)\n", "bad.py, line 3: The range"),
        ("raise ValueError('two\\nlines')", "line 1: ValueError: two lines"),
        ("import sys\nsys.exit(0)\n", "bad.py, line 2: it exits with 0"),
        ("def f(): pass\n", "must return a rom.Problem"),
        ("f = 3\n", "must return a rom.Problem"),
        ("def f(k): pass\n", "--set k=VALUE"),
        ("def f(mesh): pass\n", "--mesh FILE"),
        ("from json import loads\ndef g(): pass\n", "defines no 'f'. It has: g."),
    ],
)
def test_a_faulty_script_gives_one_line(write, refused, source, message):
    (Path("bad.py")).write_text(source)
    write("sibling_fault.py", "x = 1\n1 / 0")
    assert message in refused("build bad.py:f --out m.rom")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stoke", "monge-ampere, stokes"),
        ("ripple.py", "ripple.py:problem"),
        ("absent.py:problem", "No such file"),
        ("ripple.py:problem --set m=3", "Its options: n, shift"),
        ("ripple.py:problem --set n", "NAME=VALUE"),
        ("ripple.py:problem --mesh part.msh", "--mesh does not apply"),
        ("stokes --set mesh=part.msh", "--mesh FILE"),
        ("stokes --set law=cubic", "one of norm, squared-norm"),
        ("stokes --mesh absent.msh", "absent.msh"),
    ],
)
def test_a_wrongly_named_problem(refused, words, message):
    assert message in refused(f"build {words} --out m.rom")


def test_the_list_has_every_built_in_with_its_options(run):
    text = run("build --list").out
    for word in ("monge-ampere", "stokes", "thermal-block", "diffusion-expansion", "law=norm"):
        assert word in text


@pytest.mark.parametrize(
    ("origin", "message"),
    [
        ({}, "does not record its problem"),
        ({"problem": ["stokes"], "options": 1}, "does not record its problem"),
        ({"problem": "f", "script": "marker.py"}, "only when you name it"),
        ({"problem": "marker.py:f"}, "no built-in problem"),
        ({"problem": "marker:f"}, "no built-in problem"),
    ],
)
def test_a_model_file_cannot_start_a_script(write, refused, origin, message):
    write("marker.py", "open('ran', 'w').close()")
    quadratic(_origin=origin).save("m.rom")
    assert message in refused("check m.rom")
    assert message in refused("refine m.rom --set n=3 --out f.rom")


def test_recorded_options_apply_to_the_same_problem_alone():
    origin = Recipe.named("stokes", {"law": "norm", "nu0": "1"}, "a.msh").origin
    same = Recipe.recalled(origin, None, {"nu0": "2"}, None, [])
    assert (same.settings, same.mesh.name) == ({"law": "norm", "nu0": "2"}, "a.msh")
    bare = Recipe.recalled(origin, "stokes", {}, None, ["mesh", "law"])
    assert (bare.settings, bare.mesh) == ({"nu0": "1"}, None)
    assert Recipe.recalled(origin, "monge-ampere", {}, None, []) == Recipe("monge-ampere")
    with pytest.raises(rom.InputError, match="no option 'n' to unset"):
        Recipe.recalled(origin, None, {}, None, ["n"])
