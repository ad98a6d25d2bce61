"""From a table of points to one curve in the (mχ, σ̄_e) plane."""

from dataclasses import dataclass

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.common.errors import InputError
from rayscan.common.tables import Table
from rayscan.common.units import UNITS, unit_size
from rayscan.curves.columns import Columns
from rayscan.curves.kaons import kaon_mixing
from rayscan.relic.couplings import ALPHA_D, positive, sigma_e, sigma_e_from_y

# No limit is this weak. People put points up here to close the region that they shade.
_CEILING = {"sigma_e": 1e-10, "y": 1.0, "epsilon": 1.0, "epsilon2": 1.0, "br_kaon": 1.0}


@dataclass(frozen=True, eq=False)
class Curve:
    """σ̄_e [cm²] against mχ [MeV], in order of mass."""

    label: str
    m_chi: Floats
    sigma_e: Floats


def to_curve(label: str, table: Table, columns: Columns, mass_ratio: float) -> Curve:
    """The curve that `table` holds. ε is converted with α_D = 0.5."""
    assert columns.mass_unit is not None
    assert columns.quantity is not None
    (ratio,) = positive(mass_ratio=mass_ratio)
    if columns.places is None and len(table.numeric) > 2:
        raise InputError(
            f"{table.path} has {len(table.numeric)} columns of numbers, and no header that names "
            "one mass and one value. Keep two columns, or add a header such as 'm_chi [MeV], y'. "
            "With decimal commas, separate the columns by semicolons."
        )
    mass, value = table.numbers(*(columns.places or table.numeric))
    table.require(
        (mass > 0) & (value > 0),
        "a value of 0 or below has no place on a logarithmic axis. "
        "Give values above 0, and not their logarithms.",
    )
    mass = mass * _size(table, columns.mass_unit, "MeV")
    value = value * _size(table, columns.unit, "cm²" if columns.quantity == "sigma_e" else "")
    mass, value = _edge(table, mass, value, columns.quantity)
    m_chi = mass / (ratio if columns.mass == "mA" else 1)
    return Curve(label, m_chi, _to_sigma_e(columns.quantity, value, m_chi, ratio))


def _to_sigma_e(quantity: str, value: Floats, m_chi: Floats, mass_ratio: Floats) -> Floats:
    m_a = mass_ratio * m_chi
    match quantity:
        case "sigma_e":
            return value
        case "y":
            return sigma_e_from_y(value, m_chi, mass_ratio)
        case "epsilon2":
            value = np.sqrt(value)
        case "br_kaon":
            value = kaon_mixing(value, m_a)
    return sigma_e(value, ALPHA_D, m_chi, m_a)


def _size(table: Table, written: str | None, unit: str) -> float:
    size = unit_size(written or "", unit)
    if size is None:
        mend = f"one of {', '.join(UNITS[unit])}" if unit else "none, or a factor such as 1e-6"
        raise InputError(f"{table.path}: {written!r} is no unit of its column. Give {mend}.")
    return size


def _edge(table: Table, mass: Floats, value: Floats, quantity: str) -> tuple[Floats, Floats]:
    """The points in order of mass, without those that only close a polygon."""
    on_edge = ~_closes_polygon(mass, value, _CEILING[quantity])
    mass, value = mass[on_edge], value[on_edge]
    if np.unique(mass).size < 2:
        raise InputError(
            f"{table.path} has fewer than two masses with {quantity} below {_CEILING[quantity]:g}. "
            "Check the quantity, its unit (cm² unless stated), and the order of the columns."
        )
    _, firsts = np.unique(np.c_[mass, value], axis=0, return_index=True)
    mass, value = mass[np.sort(firsts)], value[np.sort(firsts)]
    if mass[0] > mass[-1]:  # so that a vertical step keeps its direction in the stable sort
        mass, value = mass[::-1], value[::-1]
    order = np.argsort(mass, kind="stable")
    if np.any(np.diff(mass) < 0) and _zigzags(value[order]):
        raise InputError(
            f"{table.path} seems to hold two curves, or both edges of a region: in order of mass "
            "its values jump up and down. Keep one edge in each file, or sort the rows by mass."
        )
    return mass[order], value[order]


def _closes_polygon(mass: Floats, value: Floats, ceiling: float) -> np.ndarray:
    """Points above the ceiling, on a flat lid far above the curve, or straight above its ends."""
    closes = (value >= ceiling) | _on_lid(mass, value)
    if not closes.all():
        for end in (mass == mass[~closes].min(), mass == mass[~closes].max()):
            closes |= end & (value > value[end].min())
    return closes


def _on_lid(mass: Floats, value: Floats) -> np.ndarray:
    """Consecutive points at one value, which span the whole curve at over ten times its height."""
    top = value == value.max()
    is_lid = (
        np.any(top[1:] & top[:-1])
        and np.count_nonzero(~top) > 1
        and value.max() > 10 * value[~top].max()
        and np.ptp(mass[top]) >= np.ptp(mass[~top])
    )
    return top & is_lid


def _zigzags(value: Floats) -> bool:
    """Whether jumps by over a factor 2 change direction more often than a resonance explains."""
    steps = np.diff(np.log2(value))
    return bool(np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 1]))) > 3)
