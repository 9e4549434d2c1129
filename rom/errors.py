"""The errors and warnings that the package raises itself."""


class RomError(Exception):
    """Base class of every error of this package."""


class InputError(RomError, ValueError):
    """An argument or an input file was rejected. The message names the cause and the remedy."""


class SolveError(RomError, RuntimeError):
    """The solver failed. The message names the parameter values."""


class RomWarning(UserWarning):
    """A result exists but falls short of what was asked for."""
