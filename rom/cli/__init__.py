"""The command `rom`."""

from rom.cli.session import main

__all__ = ["main"]
