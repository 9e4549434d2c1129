"""The work of `Model.output`."""

from typing import Any, NamedTuple

from rom.analysis.outputs import as_forms, matrix_values, output_model
from rom.errors import InputError
from rom.model.data import ModelData


class OutputOptions(NamedTuple):
    """The keywords of `Model.output`."""

    points: Any
    field: str | None
    u: Any
    constants: Any
    update: Any
    over_time: bool
    tol: float | None


def output(self: Any, functionals: Any, options: OutputOptions) -> ModelData:
    """The model of the outputs."""
    points, field = options.points, options.field
    if (functionals is None) == (points is None) or (field is not None and points is None):
        raise InputError("output takes either a matrix or forms, or points= and maybe field=.")
    if points is not None:
        layout = self._layout("Probing")
        from rom.fenics.forms.functionals import probe_matrix

        functionals = probe_matrix(layout, points, field)
    elif forms := as_forms(functionals):
        if self._mesh_moves:
            raise InputError(
                "The mesh moves with the parameters, and the model does not hold its geometry, "
                "so a form would be integrated on whichever mesh was solved last. Have the "
                "solver return the integral, or move the mesh yourself and assemble the form "
                "with model.function(mu, space=V)."
            )
        from rom.fenics.forms.functionals import form_values

        return output_model(self, form_values(self._space, forms, self.basis))
    return output_model(self, matrix_values(functionals, self.basis))
