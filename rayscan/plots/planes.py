"""What the figures of a scan share: axes for any parameter, and layers that show their caveats."""

import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from rayscan.analysis.caveats import Verdict
from rayscan.analysis.fits import Fit, ModelPoints
from rayscan.analysis.study import Study
from rayscan.common.errors import RayscanWarning
from rayscan.plots.canvas import figure_of, literal, model_title, record, scale_axis
from rayscan.scans.axes import Axis
from rayscan.scans.box import LEVELS

Span = tuple[float, float]
"""A stretch of an axis, between two places from 0 to 1."""

_COLOURS = ("#5e3c99", "#e7298a", "#1b9e77", "#e08214", "#1565c0", "#8c510a")
_NAMES = {"planck": "Planck", "simons": "Simons", "cmb-s4": "CMB-S4", "bbn": "BBN"}
_NAMES |= {"lbt-2026": "LBT 2026", "pdg-2025": "PDG 2025", "empress-2025": "EMPRESS 2025"}
_NAMES |= {f"{name}-n-eff": rf"{_NAMES[name]} $N_\mathrm{{eff}}$" for name in ("planck", "simons")}


class Layer(NamedTuple):
    """One combination of data in a figure."""

    data: str
    fit: Fit
    verdict: Verdict
    colour: str

    @property
    def label(self) -> str:
        """For the legend, with any caveats."""
        names = " + ".join(_NAMES.get(name, literal(name)) for name in self.data.split("+"))
        return f"{names} [{self.verdict.status}]" if self.verdict.caveats else names


def layers(study: Study, points: ModelPoints, data: Sequence[str]) -> list[Layer]:
    """A layer for each combination. It warns of their caveats."""
    found = [
        Layer(name, study.fit(points, name), study.verdict(points, name), colour)
        for name, colour in zip(data, itertools.cycle(_COLOURS))
    ]
    for layer in (layer for layer in found if layer.verdict.caveats):
        message = f"{layer.data}, {points.name}: {layer.verdict.note}"
        warnings.warn(message, RayscanWarning, stacklevel=5)
    return found


def annotate(ax: Axes, study: Study, points: ModelPoints, drawn: Sequence[Layer] = ()) -> None:
    """The model as the title, and a caption with the other parameters and the caveats."""
    ax.set_title(model_title(study.settings.models[points.name]), loc="left", fontsize=11)
    caveats = [line for layer in drawn for line in statements(layer.verdict)]
    settings = other_axes(study) if drawn else []
    record(figure_of(ax), study.settings.physics.attributes, [*settings, *caveats])


def other_axes(study: Study) -> list[str]:
    """A line for a caption, with the parameters that are not refined."""
    others = [
        f"{axis.parameter.heading} profiled from {axis.low:g} to {axis.high:g}"
        if axis.is_free
        else axis.parameter.shown(axis.low)
        for name, axis in study.box.axes.items()
        if study.box.side_of(name) is None
    ]
    return [", ".join(others)] if others else []


def statements(verdict: Verdict) -> list[str]:
    """Of each caveat a caption takes the statement, and leaves the mend to the warning."""
    return [f"{x}: {text.split('. ')[0].removesuffix('.')}" for x, text in verdict.caveats.items()]


def confidence(level: float, free_parameters: int) -> str:
    """A level of Δχ², as a percentage if it is a usual one."""
    usual = dict(zip(LEVELS[free_parameters], ("68%", "95%"), strict=True))
    return usual.get(level, rf"$\Delta\chi^2 = {level:g}$")


def set_axis(ax: Axes, side: int, axis: Axis, span: Span = (0, 1)) -> None:
    """Show this stretch of a scan's axis along x (0) or y (1)."""
    scale_axis(ax, side, axis.parameter, *axis.value(span))
