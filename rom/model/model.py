"""The reduced model: one class, whichever algorithm made it."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rom.errors import InputError
from rom.expansion.expansion import Expansion
from rom.model.report import Report, as_text
from rom.problem.parameters import Box
from rom.problem.space import Space

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure

    from rom.analysis.calibration import Calibration
    from rom.analysis.moments import Sobol
    from rom.fenics.space import Layout
    from rom.model.check import Check
    from rom.problem.problem import ProblemSource

#: Points of a batch that are evaluated together, which bounds the scratch memory.
_CHUNK = 4096


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """The solution as a function of the parameters. Made by `build`, `tucker_abc` or `load`.

    Attributes:
        parameters: The range of each parameter by name, in order.
        basis: The spatial basis, orthonormal in H, shape (r, N).
        report: The cost and the measured error.
        samples: Every parameter point that was solved, in order, shape (solves, d).
    """

    parameters: Box
    basis: np.ndarray
    report: Report
    samples: np.ndarray

    #: Maps the unit cube to coordinates in `basis`.
    _expansion: Expansion
    #: Parameter points (n, d) whose solutions the model was fitted to; `refine` picks among them.
    _nodes: np.ndarray
    #: Whether core entry j is the solution at `_nodes[j]` itself, as in the paper.
    _cardinal: bool = False
    #: Core coordinates (M, k) too small to earn a vector in `basis`. They sharpen `refine`.
    _detail: np.ndarray | None = None
    _space: Space | None = None
    #: JSON data on where the problem came from. Nothing in it is ever run.
    _origin: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, mu: Any = None, /, *, extrapolate: bool = False, **named: Any) -> np.ndarray:
        """Evaluate the solution.

        Args:
            mu: A point (d,), points (m, d), or a mapping from names to values.
            extrapolate: Whether to accept points outside the box, where the accuracy is unknown.
            **named: The parameter values by name, in place of `mu`.

        Returns:
            The dofs, shape (N,) for one point and (m, N) for many.
        """
        unit = self.parameters.to_unit(self._points(mu, named, extrapolate))
        if unit.ndim == 1:
            return self._expansion(unit) @ self.basis
        dtype = np.result_type(self._expansion.dtype, self.basis)
        result = np.empty((len(unit), self.basis.shape[1]), dtype)
        for start in range(0, len(unit), _CHUNK):
            rows = slice(start, start + _CHUNK)
            np.matmul(self._expansion(unit[rows]), self.basis, out=result[rows])
        return result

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
        return self._expansion.contract(parts) @ self.basis

    def _points(self, mu: Any, named: Mapping[str, Any], extrapolate: bool) -> np.ndarray:
        if mu is not None and named:
            raise InputError(
                f"Got both a point and the keywords {', '.join(named)}. Give the parameter values "
                "either in order or by name."
            )
        return self.parameters.points(named if mu is None else mu, extrapolate=extrapolate)

    # Conveniences. Their work lies in later layers, which import this module.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, atomically. `rom.load` reads it back."""
        from rom.files.model_file import save

        save(self, path)

    def refine(
        self,
        problem: "ProblemSource",
        tol: float | None = None,
        *,
        max_solves: int | None = None,
        seed: int | None = 0,
        workers: int | None = None,
        executor: Any = None,
        store: Any = None,
        progress: bool | None = None,
    ) -> "Model":
        """A model of the same problem on a finer mesh, with this one's factors.

        Args:
            problem: The fine problem, with the same parameters, or a function that makes it.
            tol: Solve only as many points as this error needs, and confirm it on the fine mesh;
                a `RomWarning` says why if it cannot be met. Without it, a model from `tucker_abc`
                has exactly its core entries solved again and its error is not measured, and any
                other model keeps its own tolerance.
            max_solves: The most fine solves to spend, validation included.
            seed: Fixes every random choice.
            workers: As for `build`.
            executor: As for `build`.
            store: A store for the fine solves.
            progress: As for `build`.
        """
        from rom.model.refine import refine

        running = {"workers": workers, "executor": executor, "store": store, "progress": progress}
        return refine(self, problem, tol=tol, max_solves=max_solves, seed=seed, **running)

    def check(
        self,
        problem: "ProblemSource",
        *,
        solves: int = 64,
        seed: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        store: Any = None,
        progress: bool | None = None,
    ) -> "Check":
        """Measure the error against `solves` fresh solves: `.error`, `.error_bound`, `.solves`.

        The other options are those of `build`. Without a seed, each call takes new points.
        """
        from rom.model.check import check

        running = {"workers": workers, "executor": executor, "store": store, "progress": progress}
        return check(self, problem, solves=solves, seed=seed, **running)

    def jacobian(self, mu: Any = None, /, *, extrapolate: bool = False, **named: Any) -> np.ndarray:
        """The derivatives by the parameter values: (N, d) at one point, (m, N, d) at many."""
        from rom.analysis.derivatives import jacobian

        return jacobian(self, self._points(mu, named, extrapolate))

    def mean(self) -> np.ndarray:
        """The mean (N,), with the parameters uniform over the box, each on its own scale."""
        from rom.analysis.moments import mean

        return mean(self)

    def variance(self) -> np.ndarray:
        """The variance (N,) of each value, under the same measure as `mean`."""
        from rom.analysis.moments import variance

        return variance(self)

    def sobol(self) -> "Sobol":
        """The Sobol indices in the norm of H: `.first` and `.total`, (d,) each."""
        from rom.analysis.moments import sobol

        return sobol(self)

    def output(
        self, functionals: Any = None, /, *, points: Any = None, field: str | None = None
    ) -> "Model":
        """A model of k linear outputs, whose cost does not depend on the mesh.

        Args:
            functionals: A matrix (k, N), dense or sparse, or a UFL linear form, or k such forms.
            points: Instead, probe positions (n, gdim). The outputs run point by point, and
                through the components within a point.
            field: The one field of a mixed space to probe. By default all are probed, in order.
        """
        from rom.analysis.outputs import as_forms, matrix_values, output_model

        if (functionals is None) == (points is None) or (field is not None and points is None):
            raise InputError("output takes either a matrix or forms, or points= and maybe field=.")
        if points is not None:
            layout = self._layout("Probing")
            from rom.fenics.functionals import probe_matrix

            functionals = probe_matrix(layout, points, field)
        elif forms := as_forms(functionals):
            from rom.fenics.functionals import form_values

            return output_model(self, form_values(self._space, forms, self.basis))
        return output_model(self, matrix_values(functionals, self.basis))

    def calibrate(
        self,
        measured: Any,
        *,
        noise: Any = None,
        fixed: Mapping[str, float] | None = None,
        starts: int = 8,
        seed: int = 0,
    ) -> "Calibration":
        """Find the parameters in the box that fit measurements best, by least squares.

        A `RomWarning` names any parameter that the data do not determine.

        Args:
            measured: Data in the shape of the model's values, (N,).
            noise: The standard deviation of the data, one for all or (N,); of complex data, that
                of each part. By default it is equal for all, and estimated from the residual.
            fixed: The values of parameters that are known, by name.
            starts: The number of local searches.
            seed: Seeds the choice of their starting points.
        """
        from rom.analysis.calibration import calibrate

        return calibrate(self, measured, noise=noise, fixed=fixed, starts=starts, seed=seed)

    def function(
        self, at: Any = None, /, *, space: Any = None, extrapolate: bool = False, **named: Any
    ) -> Any:
        """The solution as a new `dolfinx.fem.Function`.

        Args:
            at: A parameter point, a dof vector (N,), or "mean", "variance" or "std".
            space: A function space of your own on the same mesh, in any numbering. By default
                the mesh and the space are made again from the model.
            extrapolate: Whether to accept a point outside the box.
            **named: The parameter values by name, in place of `at`.
        """
        from rom.analysis.subjects import read_subject

        subject = read_subject(self, at, named, extrapolate)
        if space is None:
            self._layout("A Function without space=")
        from rom.fenics.functions import as_function

        return as_function(self._space, subject.values(None), space)

    def export(
        self,
        path: str | os.PathLike[str],
        at: Any = None,
        /,
        *,
        extrapolate: bool = False,
        **named: Any,
    ) -> "Path":
        """Write what `function` would give to a .vtu file, or points (m, d) to a .pvd series."""
        from rom.analysis.subjects import read_subjects

        subjects = read_subjects(self, at, named, extrapolate)
        layout = self._layout("A ParaView file")
        from rom.fenics.paraview import export

        return export(layout, subjects, path)

    def plot(
        self,
        at: Any = None,
        /,
        *,
        field: str | None = None,
        extrapolate: bool = False,
        **named: Any,
    ) -> "Figure":
        """Draw what `function` would give, by default at the centre of the box and every field."""
        from rom.analysis.subjects import read_subject
        from rom.plots.fields import draw_fields, draw_vector

        if at is None and not named:
            at = self.parameters.from_unit(np.full(len(self.parameters), 0.5))
        subject = read_subject(self, at, named, extrapolate)
        if self._space is None and field is None:
            return draw_vector(subject.values(None), subject.title)
        layout = self._layout("field=")
        from rom.fenics.pictures import panels

        return draw_fields(panels(layout, subject, field), subject.title)

    def _layout(self, purpose: str) -> "Layout":
        if self._space is None:
            raise InputError(
                f"{purpose} needs a mesh, and this model holds none. A model has one if its solver "
                "is a VariationalProblem, or returns a DOLFINx Function, in one process and "
                "without quadrature elements. It has none if the mesh moves with the parameters."
            )
        from rom.fenics.space import layout_of

        return layout_of(self._space, self.basis.shape[1])

    def _rows(self) -> list[tuple[str, str]]:
        rank, size = self.basis.shape
        entries = len(self._expansion.core)
        return [
            ("parameters", str(self.parameters)),
            ("size", f"{size:,} values from {rank:,} basis vectors and {entries:,} core entries"),
            *self.report.rows(),
        ]

    def __str__(self) -> str:
        return as_text(self._rows())

    def __repr__(self) -> str:
        report = self.report
        return (
            f"<Model ({', '.join(self.parameters)}) -> {self.basis.shape[1]} values, "
            f"error={report.error:.2e}, solves={report.solves}, converged={report.converged}>"
        )

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', label)}{cell('td', html.escape(text))}</tr>"
            for label, text in self._rows()
        )
        return f"<table><caption>Reduced model</caption>{''.join(rows)}</table>"
