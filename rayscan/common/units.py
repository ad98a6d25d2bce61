"""Numbers and units as people type them: 5, 5 MeV, 500keV, 1e-26 cm3/s, 10⁻⁴⁰ cm²."""

import re
import unicodedata
from decimal import Decimal

from rayscan.common.errors import InputError

# For each unit that rayscan computes in, the others and their size in it.
UNITS = {
    "MeV": {"eV": "1e-6", "keV": "1e-3", "MeV": "1", "GeV": "1e3", "TeV": "1e6"},
    "K": {"K": "1", "MK": "1e6", "GK": "1e9"},
    "s": {"ns": "1e-9", "μs": "1e-6", "ms": "1e-3", "s": "1"}
    | {"min": "60", "h": "3600", "d": "86400", "yr": "31557600"},
    "1/s": {"1/s": "1", "Hz": "1"},
    "cm²": {"m²": "1e4", "cm²": "1", "barn": "1e-24", "mb": "1e-27", "μb": "1e-30"}
    | {"nb": "1e-33", "pb": "1e-36", "fb": "1e-39", "ab": "1e-42", "zb": "1e-45"},
    "cm³/s": {"cm³/s": "1", "m³/s": "1e6"},
}
# Letter case counts only where it tells milli from mega.
_MILLI_OR_MEGA = {"meV", "mK", "Ms", "Mb"}
_OTHER_SPELLINGS = (
    (r"\\(?:mathrm|text|rm)|\\[,;! ]|[\s${}()^*·~]", ""),
    (r"\\mu|^u(?=[sb]$)", "μ"),
    (r"(?i)(?<=ev)/c2$", ""),
    (r"(?i)sec(?:onds?)?", "s"),
    (r"(?i)^years?$", "yr"),
    (r"^s-1$", "1/s"),
    (r"/?s-1$", "/s"),
)

_DIGITS = r"(?:\d{1,50}(?:\.\d{0,400})?|\.\d{1,400})"
_POWER_OF_TEN = re.compile(
    rf"(?:({_DIGITS}) ?(?:[x×*·]|\\times|\\cdot) ?)?10(?:\^|\*\*)[{{(]?([-+]?\d{{1,4}})[}})]?"
)
_QUANTITY = re.compile(
    rf"([-+]?(?:{_DIGITS}(?:e[-+]?\d{{1,4}})?|(?:inf(?:inity)?|nan)\b)) ?(.*)", re.IGNORECASE
)
_SCALED = re.compile(r"(1(?:\.0*)?(?:e[-+]?\d{1,2})?|10+)(?![\d.]) ?(.*)", re.IGNORECASE)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")


def is_quantity(text: str) -> bool:
    """Whether `text` begins like a number, and so is no name."""
    return _QUANTITY.fullmatch(_typed(text)) is not None


def quantity(text: str, unit: str = "") -> float:
    """The number that `text` gives, in `unit`. A bare number is in that unit already."""
    known = UNITS.get(unit, {})
    mend = f"Give a number, bare or in {', '.join(known)}." if known else "Give a bare number."
    match = _QUANTITY.fullmatch(_typed(text))
    if match is None:
        raise InputError(f"{text!r:.60} is not a number. {mend}")
    number, written = match.groups()
    size = _size(written, unit)
    if size is None:
        if re.match(r",? ?\d", written):
            mend = "Give one number, with a point for decimals and no mark for thousands."
        raise InputError(f"In {text!r:.60}, {written!r:.20} is no unit of this number. {mend}")
    return float(Decimal(number) * size)  # so that 100 eV is exactly 1e-4


def unit_size(written: str, unit: str) -> float | None:
    """How many `unit` one `written` is, such as `GeV` or `1e-40 cm2`. None if it is no such unit.

    An empty `written` stands for `unit` itself, and an empty `unit` for a pure number.
    """
    written = _typed(written.replace("$", ""))
    size = _size(written, unit)
    if size is None and (scaled := _SCALED.fullmatch(written)):
        size = _size(scaled[2], unit)
        size = size and size * Decimal(scaled[1])
    return None if size is None else float(size)


def is_unit(written: str) -> bool:
    """Whether `written` is a unit of any kind."""
    return unit_size(written, "") is None and any(unit_size(written, unit) for unit in UNITS)


def _typed(text: str) -> str:
    """`text` with plain signs and single spaces, and with 2e-3 for 2×10⁻³."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text))
    text = " ".join(text.replace("−", "-").replace("–", "-").split())
    signless = text.lstrip("+-")
    if power := _POWER_OF_TEN.match(signless):
        return text.replace(power[0], f"{power[1] or 1}e{power[2]} ", 1).strip()
    return text


def _size(written: str, unit: str) -> Decimal | None:
    spelling = _spelling(written)
    sizes = {_spelling(name).lower(): size for name, size in UNITS.get(unit, {}).items()}
    size = sizes.get(spelling.lower()) if written else "1"
    return None if size is None or spelling in _MILLI_OR_MEGA else Decimal(size)


def _spelling(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit)
    for other, usual in _OTHER_SPELLINGS:
        unit = re.sub(other, usual, unit)
    return unit
