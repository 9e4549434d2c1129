"""The command line of a benchmark that consists of independent parts."""

import argparse
from collections.abc import Callable


def run_parts(description: str | None, *functions: Callable[[], None]) -> None:
    """Run the functions that the command line names, or else all."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", choices=parts)
    for name in parser.parse_args().parts or parts:
        parts[name]()
