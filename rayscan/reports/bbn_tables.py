"""Tables of the abundances by Ω_b h² and N_eff, as CAMB, MontePython and CLASS read them."""

import textwrap
import unicodedata
import warnings
from typing import Any

import numpy as np

from rayscan._version import __version__
from rayscan.common.arrays import Floats
from rayscan.common.errors import RayscanWarning
from rayscan.common.names import resolve
from rayscan.common.paths import PathLike, user_path
from rayscan.common.textfiles import write_text
from rayscan.likelihood.helium import mass_fraction
from rayscan.models.mediators import FLAGS, flag_names
from rayscan.models.parameters import BARYON_DENSITY, DELTA_N_NU
from rayscan.models.sectors import DarkSector
from rayscan.predictions.baryons import ETA10_PER_OMEGA
from rayscan.predictions.physics import physics_in_words
from rayscan.predictions.radiation import DarkRadiation
from rayscan.predictions.requests import Request, warn_of_flags

ZEROS = {"camb": 3.044, "class": 3.046}
"""For each format, the N_eff at which its reader looks up DeltaN = 0."""

# The grid of CAMB's default table. MontePython insists on its size, 52 × 25.
_BARYONS = np.r_[50:200:10, 200:240:2, 240:401:10] / 1e4
_DELTA_N = np.r_[-3:-1:0.5, -1:1:0.25, 1:7.1:0.5]
_SPELLED = str.maketrans(
    {"τ": "tau", "±": "+-", "χ": "_chi", "ν": "_nu", "ξ": "xi", "σ": "sigma", "−": "-"}
)


def write_bbn_table(
    path: PathLike, model: DarkSector, /, format: str = "camb", **options: Any
) -> None:
    """Write the table from which a Boltzmann code takes its helium.

    `format` is "camb", which MontePython reads too, or "class". The `options` are those of
    `predict`: one value for each of the model's parameters, and the physics. The table runs over
    Ω_b h² and over the N_eff of the CMB, which dark radiation makes up.
    """
    target, format = user_path(path), resolve(format, ZEROS, "table format")
    for axis in (BARYON_DENSITY, DELTA_N_NU):
        if np.any(options.pop(axis.name, axis.default) != axis.default):
            message = f"The table runs over {axis.name}, so the value that was given has no effect."
            warnings.warn(message, RayscanWarning, stacklevel=2)
    request = Request.of(model, options)
    radiation = DarkRadiation(request)
    delta_n = _reachable(*(n_eff - ZEROS[format] for n_eff in radiation.span))
    values = radiation.predict(ZEROS[format] + delta_n, _BARYONS)

    omega, extra = np.meshgrid(_BARYONS, delta_n)
    columns = {"omega_b": omega, "DeltaN": extra, "YHe": mass_fraction(values["y_p"])}
    if format == "camb":
        columns = {
            "ombh2": omega,
            "eta10": omega * ETA10_PER_OMEGA,
            "DeltaN": extra,
            "Yp": columns["YHe"],
            "Yp^BBN": values["y_p"],
            "sig(Yp^BBN)": values["sigma_y_p"],
            "D/H": values["d_h"],
            "sig(D/H)": values["sigma_d_h"],
        }
    lines = [f"# {line}" for line in _header(request, format, radiation.none, delta_n, values)]
    lines.append("# " + "".join(f"{name:<16}" for name in columns).strip())
    if format == "class":
        lines.append(f"{len(_BARYONS)} {len(delta_n)}")
    rows = np.reshape(list(columns.values()), (len(columns), -1)).T
    lines += ["  " + "".join(f"{x:<16.8g}" for x in row).strip() for row in rows]
    write_text(target, "\n".join(lines) + "\n")
    warn_of_flags(values["flags"])


def _reachable(low: float, high: float) -> Floats:
    """The usual values of DeltaN or, if the model cannot give them all, as many that it can."""
    if low <= _DELTA_N[0] and _DELTA_N[-1] <= high:
        return _DELTA_N
    low, high = max(low + 1e-3, _DELTA_N[0]), min(high - 1e-3, max(low, 0) + _DELTA_N[-1])
    warnings.warn(
        f"Dark radiation takes this model only from DeltaN = {low:.2f} to {high:.2f}, so the table "
        "ends there. Keep N_eff inside it: beyond, CLASS stops, and CAMB silently uses the edge.",
        RayscanWarning,
        stacklevel=3,
    )
    return np.linspace(low, high, len(_DELTA_N)).round(4)


def _header(
    request: Request, format: str, n_eff: float, delta_n: Floats, values: dict[str, Floats]
) -> list[str]:
    """In short lines of ASCII, because the readers take no more for granted."""
    model, zero = request.model, ZEROS[format]
    members = DarkSector(model.species, mediator=model.mediator).name
    fixed = [
        f"{name} = {value:g} {request.parameters[name].unit}".strip()
        for name, value in request.values.items()
        if np.isfinite(value) and name not in (BARYON_DENSITY.name, DELTA_N_NU.name)
    ]
    helium = "Yp is the mass fraction, and Yp^BBN the nucleon fraction. eta10 is today's."
    paragraphs = [
        f"Primordial abundances for {format.upper()}, from rayscan {__version__}.",
        f"Model: {'; '.join([*dict.fromkeys([model.name, members]), *fixed])}",
        f"Physics: {physics_in_words(request.physics.attributes)}",
        f"DeltaN = N_eff - {zero}, as the CMB sees it, from {delta_n[0]:g} to {delta_n[-1]:g}.",
        f"Without dark radiation, N_eff = {n_eff:.5f}, or DeltaN = {n_eff - zero:.5f}. "
        "Rows below that take a negative amount of it, which is only formal.",
        helium if format == "camb" else "YHe is the mass fraction of helium.",
        *(
            f"Approximate, {name}: {FLAGS[name]}"
            for name in flag_names(int(np.bitwise_or.reduce(values["flags"])))
        ),
    ]
    plain = (unicodedata.normalize("NFKC", x.replace("10⁴", "1e4")) for x in paragraphs)
    texts = (x.translate(_SPELLED).encode("ascii", "backslashreplace").decode() for x in plain)
    return [line for text in texts for line in textwrap.wrap(text, 98)]
