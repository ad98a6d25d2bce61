"""What rayscan raises. Each message names the cause and the mend."""


class RayscanError(Exception):
    """Something went wrong that is not the input's fault. The command line exits with 1."""


class InputError(RayscanError, ValueError):
    """The input is refused, and nothing was changed. The command line exits with 2."""


class RayscanWarning(UserWarning):
    """A result comes with a caveat."""
