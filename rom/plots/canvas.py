"""Figures that pyplot does not know of, so that they need no display and no closing."""

import io

from matplotlib.figure import Figure


class Canvas(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()
