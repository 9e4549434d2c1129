"""NAME=VALUE on the command line, and its conversion to a function's keyword arguments."""

import ast
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from rom.errors import InputError

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def assignments(words: Iterable[str]) -> dict[str, str]:
    """Split each NAME=VALUE."""
    result: dict[str, str] = {}
    for word in words:
        name, _, value = (part.strip() for part in word.partition("="))
        if not name or not value:
            raise InputError(f"Expected NAME=VALUE, with no spaces, but got {word!r}.")
        if name in result:
            raise InputError(f"{name} is given twice. Give it once.")
        result[name] = value
    return result


def real(text: str) -> float:
    """A finite number."""
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def whole(text: str) -> int:
    """A whole number, also when it is written as 1e4."""
    with suppress(ValueError):
        return int(text)
    if not (value := float(text)).is_integer():
        raise ValueError(text)
    return int(value)


def options_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that can be given to `function` by name."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)}


def keywords(
    label: str, function: Callable[..., Any], settings: Mapping[str, str], has_mesh: bool
) -> dict[str, Any]:
    """Convert `settings` to the types that `function` declares, and refuse what it cannot take."""
    options = options_of(function)
    takes_any = inspect.getfullargspec(function).varkw is not None
    if has_mesh and "mesh" not in options and not takes_any:
        raise InputError(f"{label} has no argument 'mesh', so --mesh does not apply to it.")
    own_default = "mesh" in options and isinstance(options["mesh"].default, str | Path)
    if "mesh" in settings and (has_mesh or not own_default):
        raise InputError("Give the mesh with --mesh FILE, not with --set.")
    unknown = [repr(name) for name in settings if name not in options]
    if unknown and not takes_any:
        known = ", ".join(name for name in options if name != "mesh") or "none"
        raise InputError(f"{label} has no option {', '.join(unknown)}. Its options: {known}.")
    for name, option in options.items():
        given = name in settings or (name == "mesh" and has_mesh)
        if option.default is option.empty and not given:
            remedy = "--mesh FILE" if name == "mesh" else f"--set {name}=VALUE"
            raise InputError(f"{label} needs its argument {name!r}. Add {remedy}.")
    hints: dict[str, Any] = {}
    with suppress(Exception):  # annotations are free text, which need not evaluate
        hints = get_type_hints(function)
    return {
        name: _convert(name, text, hints.get(name) or _kind_of_default(options.get(name)))
        for name, text in settings.items()
    }


def _kind_of_default(option: inspect.Parameter | None) -> Any:
    kind = type(option.default) if option else None
    # Without an annotation, `length=1` may well stand for any number.
    return int | float if kind is int else kind


def _convert(name: str, text: str, hint: Any) -> Any:
    kinds = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    if NoneType in kinds and text.lower() == "none":
        return None
    readers = [_reader(kind) for kind in kinds if kind is not NoneType] or [_reader(None)]
    for read, _ in readers:
        with suppress(ValueError, KeyError):
            return read(text)
    expected = " or ".join(description for _, description in readers)
    raise InputError(f"The option {name} must be {expected}, not {text!r}.")


def _reader(kind: Any) -> tuple[Callable[[str], Any], str]:
    if get_origin(kind) is Literal:
        choices = {str(choice): choice for choice in get_args(kind)}
        return choices.__getitem__, f"one of {', '.join(choices)}"
    readers: dict[Any, tuple[Callable[[str], Any], str]] = {
        bool: (lambda text: _TRUTHS[text.lower()], "true or false"),
        int: (whole, "a whole number"),
        float: (real, "a finite number"),
        str: (str, "text"),
        Path: (Path, "a path"),
        type(Path()): (Path, "a path"),
    }
    return readers.get(kind, (_literal, "a Python literal"))


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return _TRUTHS[text] if text in ("true", "false") else text
