"""Numbers as people type them, with or without a unit: 5, 5 MeV, 500keV, 1e-26 cm3/s."""

import re
from decimal import Decimal

from rayscan.common.errors import InputError

# For each unit that rayscan computes in, the others and their size in it. Letter case counts only
# where it must: meV is refused, and not taken for MeV.
_UNITS = {
    "MeV": {"eV": "1e-6", "keV": "1e-3", "MeV": "1", "GeV": "1e3", "TeV": "1e6"},
    "s": {"ms": "1e-3", "s": "1", "min": "60", "h": "3600", "d": "86400", "yr": "31557600"},
    "cm³/s": {"cm³/s": "1", "cm3/s": "1", "cm^3/s": "1"},
}
_QUANTITY = re.compile(
    r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,4})?|inf(?:inity)?\b|nan\b))\s*(.*?)\s*",
    re.IGNORECASE | re.DOTALL,
)


def is_quantity(text: str) -> bool:
    """Whether `text` begins like a number, and so is no name."""
    return _QUANTITY.fullmatch(text.replace("−", "-")) is not None


def quantity(text: str, unit: str = "") -> float:
    """The number that `text` gives, in `unit`. A bare number is in that unit already."""
    known = _UNITS.get(unit, {})
    mend = f"Give a number, bare or in {', '.join(known)}." if known else "Give a bare number."
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    if match is None:
        raise InputError(f"{text!r:.60} is not a number. {mend}")
    number, written = match.groups()
    sizes = {name.casefold(): size for name, size in known.items()} | {"": "1"}
    size = None if written == "meV" else sizes.get(written.casefold())
    if size is None:
        if re.match(r",\d", written):
            mend = "Write decimals with a point, and give one number at a time."
        raise InputError(f"In {text!r:.60}, {written!r:.20} is no unit of this number. {mend}")
    return float(Decimal(number) * Decimal(size))  # so that 100 eV is exactly 1e-4
