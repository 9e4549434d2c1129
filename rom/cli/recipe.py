"""How to make a problem: plain data that goes to the workers, and into the model's origin."""

import inspect
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rom.cli.scripts import blaming, find_in_script, import_installed
from rom.cli.settings import assignments, keywords, options_of
from rom.errors import InputError
from rom.execution.mpi import own_communicator
from rom.files.atomic import as_path
from rom.problem.problem import Problem

_GROUP = "tuckerabc.problems"
#: The arguments of a problem that have flags of their own.
_SUPPLIED = "mesh", "comm"


@dataclass(frozen=True)
class Recipe:
    """A picklable factory of a problem.

    Attributes:
        name: A built-in problem, or a function in `script`.
        script: The absolute path of the user's file, if any.
        settings: The options as they were typed.
        mesh: The absolute path of the mesh file, if any.
        inherited: The options that come from a model's origin, not from the command line.
    """

    name: str
    script: Path | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    mesh: Path | None = None
    inherited: tuple[str, ...] = ()

    @classmethod
    def named(cls, problem: str, settings: Mapping[str, str], mesh: str | None) -> "Recipe":
        """From the command line, where `problem` is a built-in's name or FILE.py:FUNCTION."""
        mesh_file = None if mesh is None else as_path(mesh).absolute()
        file, _, function = problem.rpartition(":")
        if file and function.isidentifier():
            return cls(function, as_path(file).resolve(), settings, mesh_file)
        if file or problem.endswith(".py"):
            raise InputError(
                f"Name the function that returns the problem, as in {file or problem}:problem."
            )
        return cls(problem, None, settings, mesh_file)

    @classmethod
    def recalled(
        cls,
        origin: Mapping[str, Any],
        problem: str | None,
        settings: Mapping[str, str],
        mesh: str | None,
        unset: Sequence[str],
    ) -> "Recipe":
        """From a model's origin, with the command line's changes.

        The origin can name an installed problem, but a script comes from `problem` alone.
        """
        name, script, options, mesh_file = _recorded(origin)
        if problem is None and name is None:
            raise InputError(
                "This model does not record its problem. Name it after the model's file, as a "
                "built-in problem or as FILE.py:FUNCTION."
            )
        if problem is None and script is not None:
            raise InputError(
                f"This model was built from {f'{script}:{name}'!r}. A script runs only when you "
                "name it, so add FILE.py:FUNCTION after the model's file."
            )
        given = cls(str(name)) if problem is None else cls.named(problem, {}, None)
        if (given.name, given.script and given.script.name) != (name, script):
            options, mesh_file = {}, None
        for key in unset:
            if key not in options and (key != "mesh" or mesh_file is None):
                raise InputError(f"The model records no option {key!r} to unset: see `rom info`.")
        kept = {key: value for key, value in options.items() if key not in unset}
        inherited = [key for key in kept if key not in settings]
        if mesh is None and mesh_file is not None and "mesh" not in unset:
            mesh = mesh_file
            inherited.append("mesh")
        mesh_path = None if mesh is None else as_path(mesh).absolute()
        return cls(given.name, given.script, {**kept, **settings}, mesh_path, tuple(inherited))

    def changed(self, text: str) -> "Recipe":
        """With the changes of `--coarse`: words that are NAME=VALUE, FILE.py:FUNCTION or a mesh."""
        recipe = self
        for word in [text] if as_path(text or ".").is_file() else text.split():
            if ".py:" in word:
                recipe = Recipe.named(word, {}, None)
            elif as_path(word).is_file():
                recipe = replace(recipe, mesh=as_path(word).absolute())
            elif "=" in word:
                recipe = replace(recipe, settings={**recipe.settings, **assignments([word])})
            else:
                raise InputError(
                    f"--coarse takes options such as n=8, a mesh file, or FILE.py:FUNCTION, but "
                    f"{word!r} is none of these."
                )
        if recipe == self:
            raise InputError(f"--coarse {text!r} changes nothing. Say what is coarser, as in n=8.")
        return recipe

    @property
    def origin(self) -> dict[str, Any]:
        """What a model records of this recipe."""
        return {
            "problem": self.name,
            "script": self.script and self.script.name,
            "options": dict(self.settings),
            "mesh": self.mesh and str(self.mesh),
        }

    def __str__(self) -> str:
        return command_words(self.origin)

    def __call__(self, comm: Any = None) -> Problem:
        """Set the problem up, on the ranks of `comm` if that is given."""
        try:
            return self._problem(comm)
        except InputError as error:
            if self.inherited:
                error.add_note(
                    f"(The model supplies {', '.join(self.inherited)}; --unset NAME drops one.)"
                )
            raise

    def _problem(self, comm: Any) -> Problem:
        label = f"{self.script.name}:{self.name}" if self.script else self.name
        found = find_in_script(self.script, self.name) if self.script else _built_in(self.name)
        function = found if callable(found) else lambda: found
        option = options_of(function).get("comm")
        settings = {**self.settings, "comm": "None"} if option else self.settings  # we supply it
        arguments = keywords(label, function, settings, self.mesh is not None)
        if option and (comm is not None or option.default is option.empty):
            arguments["comm"] = own_communicator() if comm is None else comm
        elif option:
            del arguments["comm"]
        elif comm is not None and comm.size > 1 and self.mesh is None:
            raise InputError(
                f"{label} has no argument 'comm', so it cannot make its mesh on a group of ranks. "
                "Add one, or drop --ranks-per-solve."
            )
        if self.mesh is not None:
            arguments["mesh"] = import_installed("meshes", self.script).read(self.mesh, comm=comm)
        with blaming(self.script) if self.script else nullcontext():
            problem = function(**arguments)
        if not isinstance(problem, Problem):
            raise InputError(
                f"{label} must return a rom.Problem or a rom.fenics.VariationalProblem, "
                f"not {problem!r:.60}."
            )
        return problem


def command_words(origin: Mapping[str, Any]) -> str:
    """The problem of an origin as one would type it, or "" if it records none."""
    name, script, options, mesh = _recorded(origin)
    if name is None:
        return ""
    words = [f"{script}:{name}" if script else name]
    for key, value in options.items():
        words += ["--set", f"{key}={value}"]
    return shlex.join([*words, "--mesh", mesh] if mesh else words)


def recorded_mesh(origin: Mapping[str, Any]) -> str | None:
    """The path of the mesh file that a model was built on."""
    return _recorded(origin)[3]


def catalogue() -> str:
    """Each built-in problem with its options and their defaults."""
    entries = []
    for name in sorted(_entry_points().names):
        function = _built_in(name)
        options = options_of(function)
        words = [
            f"{key}={option.default}" for key, option in options.items() if key not in _SUPPLIED
        ]
        summary = (inspect.getdoc(function) or "").partition("\n")[0]
        usage = " ".join(words) + (", or --mesh FILE" if "mesh" in options else "")
        entries.append(f"{name}\n    {summary}\n    {usage}")
    return "\n".join(entries)


def _recorded(origin: Mapping[str, Any]) -> tuple[str | None, str | None, dict[str, str], Any]:
    """The parts of an origin, which comes from a file and so may hold anything."""
    name, script, mesh = (origin.get(key) for key in ("problem", "script", "mesh"))
    options = origin.get("options", {})
    if isinstance(options, Mapping):
        texts = [part for part in (name, script, mesh) if part is not None]
        if all(isinstance(text, str) and text for text in (*texts, *options.values())):
            return name, script, dict(options), mesh
    return None, None, {}, None


def _entry_points() -> Any:
    from importlib.metadata import entry_points

    return entry_points(group=_GROUP)


def _built_in(name: str) -> Callable[..., Any]:
    entries = _entry_points()
    if name not in entries.names:
        raise InputError(
            f"There is no built-in problem {name!r}. Choose one of "
            f"{', '.join(sorted(entries.names))}, or give FILE.py:FUNCTION."
        )
    return entries[name].load()
