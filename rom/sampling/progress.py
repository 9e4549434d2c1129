"""The progress bar."""

import sys
import threading
from typing import Any

from rom.errors import InputError

_FORMAT = "{n:,}/{total:,} solves |{bar:20}| {elapsed}, {rate_fmt}{postfix}"


class Progress:
    """Shows the solves done out of those asked for so far, since the final number is unknown.

    Args:
        wanted: Whether to show anything. None means on a terminal or in a notebook.
    """

    def __init__(self, wanted: bool | None) -> None:
        if wanted not in (None, True, False):
            raise InputError(f"progress must be True, False or None, not {wanted!r:.80}.")
        if wanted is None:
            wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._wanted = wanted
        self._bar: Any = None
        self._note = ""

    def expect(self, count: int) -> None:
        """Announce a batch."""
        if self._bar is not None:
            self._bar.total = self._bar.n + count
        elif self._wanted:
            from tqdm import tqdm

            # tqdm's own lock is a semaphore, which a killed process would leave behind.
            if not hasattr(tqdm, "_lock"):
                tqdm.set_lock(threading.RLock())
            self._bar = tqdm(
                total=count,
                bar_format=_FORMAT,
                unit="solve",
                postfix=self._note,
                miniters=1,
                smoothing=0.05,
                mininterval=0.1 if sys.stderr.isatty() else 2.0,
                dynamic_ncols=True,
            )

    def advance(self, count: int) -> None:
        """Count finished solves."""
        if self._bar is not None:
            self._bar.update(count)

    def note(self, text: str) -> None:
        """Show `text` beside the bar."""
        self._note = text
        if self._bar is not None:
            self._bar.set_postfix_str(text)

    def close(self) -> None:
        """Leave the last state on its own line."""
        if self._bar is not None:
            self._bar.close()
