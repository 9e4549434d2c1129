"""The data of a reduced model, and its evaluation."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rom.errors import InputError, warn
from rom.expansion.expansion import Expansion
from rom.expansion.region import Region
from rom.hilbert.span import Span, TimeMode
from rom.model.report import Report, as_text
from rom.problem.contract import Container, with_mask
from rom.problem.parameters import Box
from rom.problem.space import Block, Space, shape_of

#: Points of a batch that are evaluated together, which bounds the scratch memory.
_CHUNK = 4096


class Misses(NamedTuple):
    """Solves that a model was not fitted to, less the model there.

    Attributes:
        unit: Their points in the unit cube, shape (m, d).
        weights: What makes these uniform over the cube.
        span: The m differences.
    """

    unit: np.ndarray
    weights: np.ndarray
    span: Span


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelData:
    """The solution as a function of the parameters, whichever algorithm made it.

    The underscored fields are for the whole package, but not for its users.
    """

    parameters: Box
    basis: np.ndarray
    report: Report
    samples: np.ndarray
    times: np.ndarray | None = None

    #: Maps the unit cube to coordinates in `basis`, or else in the trajectories of `_time`.
    _expansion: Expansion
    #: With `times`, how orthonormal trajectories combine the vectors of `basis`.
    _time: TimeMode | None = None
    #: Parameter points (n, d) whose solutions the model was fitted to; `refine` picks among them.
    _nodes: np.ndarray
    #: Whether core entry j is the solution at `_nodes[j]` itself, as in the paper.
    _cardinal: bool = False
    #: Core coordinates (M, k) too small to earn a vector in `basis`. They sharpen `refine`.
    _detail: np.ndarray | None = None
    #: For each coordinate and then each column of `_detail`, one over its field's reference.
    _weights: np.ndarray | None = None
    #: The coordinates that H does not see, such as constants under a seminorm, or `_motion`.
    _unseen: np.ndarray | None = None
    #: Where each field lies among the values. Files from before this was kept have only a space.
    _fields: Mapping[str, np.ndarray | slice] = field(default_factory=dict)
    #: The positions of the values that the solver masks.
    _masked: np.ndarray | None = None
    #: Where the solver works, and the points (m, d) where it failed, if failures were skipped.
    _region: Region | None = None
    _failed: np.ndarray | None = None
    #: The arrays and Functions of the solver's result, and what held them. A plain row needs none.
    _blocks: tuple[Block, ...] = ()
    _container: Container = "none"
    #: For each vector of `basis`, the displacement of the coordinates of all meshes in `_blocks`.
    _motion: np.ndarray | None = None
    #: Whether the solver moves its mesh, but the model holds neither that mesh nor its motion.
    _mesh_moves: bool = False
    #: What measures the errors of outputs. It is as large as the basis, so files leave it out.
    _misses: Misses | None = None
    #: The `Structure.source`, by which outputs find the problem. Files leave it out.
    _source: int | None = None
    #: JSON data on where the problem came from. Nothing in it is ever run.
    _origin: Mapping[str, Any] = field(default_factory=dict)

    @property
    def _span(self) -> Span:
        """What the coordinates of `_expansion` stand for."""
        return Span(self.basis, self._motion, self._time)

    @property
    def _shape(self) -> tuple[int, ...]:
        """That of the model's value at one point."""
        shape = shape_of(self._blocks, self.basis.shape[1])
        return shape if self.times is None else (len(self.times), *shape)

    @property
    def _verdicts(self) -> tuple[np.ndarray, np.ndarray]:
        """The points where the solver succeeded, and those that were skipped as it failed."""
        return self.samples, self.samples[:0] if self._failed is None else self._failed

    @property
    def _space(self) -> Space | None:
        """The space of a model that is one Function."""
        return self._blocks[0].space if len(self._blocks) == 1 else None

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        """Values (..., N) in the solver's shape, and with its mask."""
        shape = shape_of(self._blocks, self.basis.shape[1])
        return with_mask(values, self._masked).reshape(*values.shape[:-1], *shape)

    def _mesh_points(self) -> np.ndarray:
        """The coordinates of all meshes in a row, from which `_motion` is counted."""
        meshes = {b.nodes: b.space.arrays["points"].ravel() for b in self._blocks if b.space}
        size = max((start + len(own) for start, own in meshes.items()), default=0)
        coordinates = np.zeros(size if self._motion is None else self._motion.shape[1])
        for start, own in meshes.items():
            coordinates[start : start + len(own)] = own
        return coordinates

    def __call__(self, mu: Any = None, /, *, extrapolate: bool = False, **named: Any) -> np.ndarray:
        """Evaluate the solution.

        Args:
            mu: A point (d,), points (m, d), or a mapping from names to values.
            extrapolate: Whether to accept points outside the box, where the accuracy is unknown.
            **named: The parameter values by name, in place of `mu`.

        Returns:
            The values in the solver's shape, such as (N,); several fields are concatenated. Times
            add an axis in front, and many points another: (m, T, N).
        """
        unit = self.parameters.to_unit(self._points(mu, named, extrapolate))
        if unit.ndim == 1:
            return self._shaped(self._span.values(self._expansion(unit)))
        dtype = np.result_type(self._expansion.dtype, self.basis, *self._time or ())
        if self.times is not None:
            result = np.empty((len(unit), len(self.times), self.basis.shape[1]), dtype)
            for row, coordinates in zip(result, self._expansion(unit), strict=True):
                row[:] = self._span.values(coordinates)
            return self._shaped(result)
        result = np.empty((len(unit), self.basis.shape[1]), dtype)
        for start in range(0, len(unit), _CHUNK):
            rows = slice(start, start + _CHUNK)
            np.matmul(self._expansion(unit[rows]), self.basis, out=result[rows])
        return self._shaped(result)

    def encode(
        self, mu: Any = None, /, *, extrapolate: bool = False, **named: Any
    ) -> tuple[np.ndarray, ...]:
        """The nonlinear encoder: for each parameter a vector (r_k,), or (m, r_k) for m points."""
        unit = self.parameters.to_unit(self._points(mu, named, extrapolate))
        return tuple(self._expansion.encode(unit))

    def decode(self, latent: Sequence[Any]) -> np.ndarray:
        """The multilinear decoder, so that `decode(encode(mu))` is the model at `mu`."""
        parts = [np.asarray(part) for part in latent]
        batch = parts[0].shape[:-1][:1] if parts else ()
        shapes = [part.shape for part in parts]
        if shapes != [(*batch, rank) for rank in self._expansion.ranks]:
            raise InputError(
                f"decode needs what encode returns: vectors of lengths {self._expansion.ranks}, "
                f"or equally many rows of them, but got shapes {shapes}."
            )
        return self._shaped(self._span.values(self._expansion.contract(parts)))

    def _points(self, mu: Any, named: Mapping[str, Any], extrapolate: bool) -> np.ndarray:
        if mu is not None and named:
            raise InputError(
                f"Got both a point and the keywords {', '.join(named)}. Give the parameter values "
                "either in order or by name."
            )
        points = self.parameters.points(named if mu is None else mu, extrapolate=extrapolate)
        if self._region is not None:
            self._warn_of_failures(self._region, np.atleast_2d(points))
        return points

    def _warn_of_failures(self, region: Region, points: np.ndarray) -> None:
        if len(outside := points[~region.holds(self.parameters.to_unit(points))]):
            more = f" and {len(outside) - 1:,} more of these points" * (len(outside) > 1)
            warn(
                f"The solver fails around {self.parameters.label(outside[0])}{more}. The model "
                "only extrapolates there, and its error is not known."
            )

    def _rows(self) -> list[tuple[str, str]]:
        rank, size = self.basis.shape
        entries = len(self._expansion.core)
        return [
            ("parameters", str(self.parameters)),
            ("size", f"{size:,} values from {rank:,} basis vectors and {entries:,} core entries"),
            *self._time_rows(),
            *self.report.rows(self.parameters),
        ]

    def _time_rows(self) -> list[tuple[str, str]]:
        if self.times is None or self._time is None:
            return []
        span = f"{len(self.times):,} from {self.times[0]:g} to {self.times[-1]:g}"
        return [("times", f"{span}, from {self._time.factor.shape[1]:,} functions of time")]

    def __str__(self) -> str:
        return as_text(self._rows())

    def __repr__(self) -> str:
        report = self.report
        return (
            f"<Model ({', '.join(self.parameters)}) -> {' × '.join(map(str, self._shape))} values, "
            f"error={report.error:.2e}, worst_error={report.worst_error:.2e}, "
            f"solves={report.solves}, converged={report.converged}>"
        )

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', label)}{cell('td', html.escape(text))}</tr>"
            for label, text in self._rows()
        )
        return f"<table><caption>Reduced model</caption>{''.join(rows)}</table>"
