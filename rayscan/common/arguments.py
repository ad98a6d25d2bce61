"""Optional arguments, where None means that the default holds."""

from typing import Any


def given(**options: Any) -> dict[str, Any]:
    """The options that the caller has set."""
    return {name: value for name, value in options.items() if value is not None}
