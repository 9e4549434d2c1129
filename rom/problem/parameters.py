"""Named parameters, the box that they span, and its map to the unit cube."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from rom.errors import InputError
from rom.expansion.measure import Measure
from rom.problem.choice import Choice
from rom.problem.distribution import Distribution
from rom.problem.parameter import AnyParameter, Parameter, as_parameter, in_words

MAX_PARAMETERS = 1000
#: A build solves at each choice, up to so many. More are taken to be samples of a smooth range.
_MOST_COVERED = 64


class Box(Mapping[str, Any]):
    """Parameters by name, in the order given.

    The algorithms work in the unit cube, whose uniform measure is the measure of the error. So
    each coordinate is the distribution function of its parameter, and a choice is a cell of it.

    Attributes:
        measures: For each parameter how the cube stands for it, or None for a plain range.
        choices: The parameters that are a `Choice`, by their place in a point.
    """

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError(
                "parameters must map at least one name to its range, such as {'k': (0.1, 10)}."
            )
        if len(parameters) > MAX_PARAMETERS:
            raise InputError(
                f"{len(parameters):,} parameters exceed the limit of {MAX_PARAMETERS:,}. "
                "Fix the least important ones."
            )
        self._parameters = {name: as_parameter(name, given) for name, given in parameters.items()}
        self.names = tuple(self._parameters)
        self.low = np.array([p.low for p in self.values()])
        self.high = np.array([p.high for p in self.values()])
        self.log = np.array([p.scale == "log" for p in self.values()])
        self.measures: tuple[Measure, ...] = tuple(
            None if isinstance(p, Parameter) else p.measure for p in self.values()
        )
        self.choices = {k: p for k, p in enumerate(self.values()) if isinstance(p, Choice)}
        self._continuous = {
            k: p.measure for k, p in enumerate(self.values()) if isinstance(p, Distribution)
        }
        self._any_log = bool(self.log.any())
        self._any_named = any(choice.named for choice in self.choices.values())
        self._start = self._scaled(self.low)
        self._width = self._scaled(self.high) - self._start
        self._width[list(self.choices)] = 1.0  # unused, but never zero
        # Values that went through text or arithmetic may miss an end by a few roundings.
        self._floor = self.low - 1e-12 * np.where(self.log, self.low, self._width)
        self._ceiling = self.high + 1e-12 * np.where(self.log, self.high, self._width)

    def __getitem__(self, name: str) -> AnyParameter:
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    def __repr__(self) -> str:
        return repr(self._parameters)

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        if not self._any_log:
            return points
        return np.log(points, out=np.array(points, dtype=float), where=self.log)

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Map parameter values (..., d) to the unit cube. The nearest choice serves."""
        unit = (self._scaled(points) - self._start) / self._width
        for k, measure in self._continuous.items():
            unit[..., k] = measure.unit(unit[..., k])
        for k, choice in self.choices.items():
            unit[..., k] = choice.measure.middles[choice.nearest(points[..., k])]
        return unit

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map points (..., d) of the unit cube to parameter values, with exact ends."""
        positions = np.array(unit, dtype=float)
        for k, measure in self._continuous.items():
            positions[..., k] = measure.position(unit[..., k])
        points = self._start + positions * self._width
        np.exp(points, out=points, where=self.log)
        for k, choice in self.choices.items():
            points[..., k] = choice.numbers[choice.measure.cell(unit[..., k])]
        points = np.clip(points, self.low, self.high)
        return np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, points))

    def snapped(self, unit: np.ndarray) -> np.ndarray:
        """The one point of the cube that stands for the parameter values of each (..., d)."""
        unit = unit.copy()
        for k, choice in self.choices.items():
            unit[..., k] = choice.measure.middles[choice.measure.cell(unit[..., k])]
        return unit

    def inset(self, unit: np.ndarray) -> np.ndarray:
        """Points (..., d) of the cube, but none far out in a tail, where a solver may fail."""
        unit = unit.copy()
        for k, measure in enumerate(self.measures):
            if measure is not None:
                unit[..., k] = unit[..., k].clip(*measure.reach())
        return unit

    def starting(self, unit: np.ndarray) -> np.ndarray:
        """A first design (m, d), `inset`, and with rows added until it takes each choice.

        One that differs from its neighbours leaves no trace in them.
        """
        unit, cells = self.inset(unit), {}
        for k, choice in self.choices.items():
            first, last = choice.measure.cell(np.array(choice.measure.reach()))
            if last - first < _MOST_COVERED:
                cells[k] = choice.measure.middles[first : last + 1]
        unit = np.resize(unit, (max([len(unit), *map(len, cells.values())]), len(self)))
        for k, own in cells.items():
            unit[np.argsort(unit[:, k], kind="stable"), k] = own[
                np.arange(len(unit)) * len(own) // len(unit)
            ]
        return unit

    def unit_slope(self, points: np.ndarray) -> np.ndarray:
        """The derivative of `to_unit` along each axis, at parameter values (..., d).

        Along a choice there is none, which is NaN.
        """
        slope = 1 / (self._width * np.where(self.log, points, 1.0))
        unit = self.to_unit(points) if self._continuous else slope
        for k, measure in self._continuous.items():
            slope[..., k] *= measure.density(unit[..., k])
        slope[..., list(self.choices)] = np.nan
        return slope

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each value (..., d) lies in its range, or is one of its choices."""
        inside = (points >= self._floor) & (points <= self._ceiling)
        for k, choice in self.choices.items():
            inside[..., k] = choice.holds(points[..., k])
        return inside

    def require_same(self, other: "Box") -> None:
        """Refuse a problem's parameters unless they are these, in the same order."""
        if list(self.items()) != list(other.items()):
            raise InputError(
                f"The model has the parameters {self}, but the problem has {other}. They must "
                "agree in names, order, ranges, scales and distributions."
            )

    def __str__(self) -> str:
        return ", ".join(f"{name} {in_words(p)}" for name, p in self.items())

    def by_name(self, point: Iterable[float]) -> dict[str, Any]:
        """The values of one point, with each choice as it was given: a name, or an integer."""
        values = [float(value) for value in point]
        for k, choice in self.choices.items():
            values[k] = choice.value(values[k])
        return dict(zip(self.names, values, strict=True))

    def argument(self, point: np.ndarray) -> np.ndarray:
        """A point as a user's function gets it: a new array, of objects if there are names."""
        if not self._any_named:
            return point.copy()
        return np.array(list(self.by_name(point).values()), dtype=object)

    def label(self, point: np.ndarray) -> str:
        """Write one point as 'name=value, ...', with every digit needed to solve it again."""
        return ", ".join(f"{name}={value!r}" for name, value in self.by_name(point).items())

    def points(self, given: Any, *, extrapolate: bool = False) -> np.ndarray:
        """Check what a user gave as one point or many, and return shape (d,) or (m, d).

        Args:
            given: An array, or a mapping from names to numbers or to equally long arrays.
            extrapolate: Whether to accept points outside the box. Another choice never is.
        """
        points = self._from_mapping(given) if hasattr(given, "keys") else self._from_rows(given)
        if points.ndim == 0 and len(self) == 1:
            points = points.reshape(1)
        if points.ndim not in (1, 2) or points.shape[-1] != len(self):
            raise InputError(
                f"Expected {len(self)} values ({', '.join(self.names)}), or an array of shape "
                f"(m, {len(self)}) for many points, but got shape {points.shape}."
            )
        inside = self.contains(points)
        if not inside.all():
            usable = np.isfinite(points) & ((points > 0) | ~self.log)
            usable[..., list(self.choices)] = inside[..., list(self.choices)]
            accepted = usable if extrapolate else inside
            if not accepted.all():
                where = tuple(np.argwhere(~accepted)[0])
                raise InputError(self._refusal(where, points[where], usable[where]))
        if self.choices:
            points = points.copy()
            for k, choice in self.choices.items():
                points[..., k] = choice.numbers[choice.nearest(points[..., k])]
        return points

    def _from_rows(self, given: Any) -> np.ndarray:
        if not self._any_named or (isinstance(given, np.ndarray) and given.dtype.kind == "f"):
            return _real_array(given)
        cells = np.array(given, dtype=object, ndmin=1)
        if cells.shape[-1] != len(self):
            return np.zeros(cells.shape)  # to be refused for its shape
        return np.stack([self._column(k, cells[..., k]) for k in range(len(self))], axis=-1)

    def _column(self, k: int, given: Any) -> np.ndarray:
        """The numbers for the values of one parameter."""
        choice = self.choices.get(k)
        if choice is None or (isinstance(given, np.ndarray) and given.dtype.kind in "iuf"):
            return _real_array(given)
        cells = np.array(given, dtype=object)
        places = {name: place for place, name in enumerate(choice.values)} if choice.named else {}
        for index, cell in np.ndenumerate(cells):
            if isinstance(cell, str):
                if cell not in places:
                    raise InputError(_no_choice(f"{self.names[k]}={str(cell)!r}", choice))
                cells[index] = places[cell]
        return _real_array(cells)

    def _from_mapping(self, given: Any) -> np.ndarray:
        names = list(given.keys())
        unknown = [repr(name) for name in names if name not in self._parameters]
        missing = [repr(name) for name in self.names if name not in names]
        if unknown or missing:
            faults = [
                f"{kind} parameter {', '.join(which)}."
                for kind, which in (("Unknown", unknown), ("Missing", missing))
                if which
            ]
            raise InputError(f"{' '.join(faults)} Give exactly: {', '.join(self.names)}.")
        columns = [self._column(k, given[name]) for k, name in enumerate(self.names)]
        if not any(column.ndim for column in columns):
            return np.array(columns)
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            raise InputError("Arrays given by name must all have the same length.") from None

    def _refusal(self, where: tuple[int, ...], value: float, usable: bool) -> str:
        name = self.names[where[-1]]
        fault = f"{name}={float(value)!r}" + (f" (point {where[0]})" if len(where) > 1 else "")
        if not math.isfinite(value):
            return f"{fault} is not a finite number."
        if isinstance(own := self[name], Choice):
            return _no_choice(fault, own)
        fault += f" is outside the range [{own.low:g}, {own.high:g}]"
        if isinstance(own, Distribution):
            fault += f" that is kept of {own.description}"
        if not usable:
            return f"{fault}, and its log scale has positive values only."
        return (
            f"{fault}, where the accuracy is known. Widen the range, or ask to extrapolate "
            "(extrapolate=True, --extrapolate)."
        )


def _no_choice(fault: str, choice: Choice) -> str:
    return f"{fault} is not one of the choices {choice}. Nothing is known between or beyond them."


def _real_array(given: Any) -> np.ndarray:
    try:
        array = np.asarray(given)
        if array.dtype.kind in "iufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"Parameter values must be real numbers, not {given!r:.80}.")
