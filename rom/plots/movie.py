"""An animation that needs no display, and no program beside Python."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.animation import FuncAnimation, writers
from matplotlib.figure import Figure

from rom.errors import InputError

#: The milliseconds for a frame. A GIF counts in hundredths of a second.
_INTERVAL = 100
_WRITERS = {".gif": "pillow", ".webp": "pillow", ".apng": "pillow", ".html": "html"}


class Movie(FuncAnimation):
    """A Matplotlib animation that a notebook plays, and whose suffix chooses its writer.

    Attributes:
        figure: What it draws on.
    """

    def __init__(self, figure: Figure, show: Callable[[int], Any], frames: int) -> None:
        super().__init__(figure, show, frames, interval=_INTERVAL, cache_frame_data=False)
        self.figure = figure

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        """Write a .gif file, or whatever else `matplotlib.animation.Animation.save` can."""
        writer = writer or _WRITERS.get(Path(filename).suffix.lower())
        if writer is None and not writers.is_available("ffmpeg"):
            raise InputError(
                f"Cannot write {filename} without ffmpeg. Install it, or end the name in .gif."
            )
        super().save(filename, writer, *args, **options)

    def _repr_html_(self) -> str:
        return self.to_jshtml()
