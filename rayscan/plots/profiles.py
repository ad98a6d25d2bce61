"""Δχ² along one parameter."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rayscan.analysis.fits import HIGH, LOW, Fit
from rayscan.analysis.study import Data, Study
from rayscan.common.arrays import Floats
from rayscan.common.names import resolve
from rayscan.plots.canvas import figure_of, new_axes, styled
from rayscan.plots.planes import Layer, Span, annotate, confidence, layers, set_axis
from rayscan.scans.files import Config

_TOP = 12  # of Δχ², unless a level is higher
_ALONG, _ACROSS, _ZOOMS = 400, 129, 2


@styled
def profile(
    scan: xr.Dataset,
    parameter: str | None = None,
    ax: Axes | None = None,
    *,
    model: str | None = None,
    data: Data = None,
    config: Config | None = None,
) -> Figure:
    """Δχ² along one refined `parameter`, by default the first, with all others profiled."""
    study = Study(scan, config)
    chosen = study.one_model(model)
    sides = {axis.name: side for side, axis in study.box.refined.items()}
    side = sides[resolve(parameter or next(iter(sides)), sides, "refined parameter")]
    drawn = layers(study, chosen, study.combinations(data))
    ax = ax or new_axes()[0]
    draw_profiles(ax, drawn, side)
    annotate(ax, study, chosen, drawn)
    return figure_of(ax)


def draw_profiles(ax: Axes, drawn: Sequence[Layer], side: int) -> None:
    """The profile of each layer along a side of the lattice."""
    box, span = drawn[0].fit.box, _span(drawn, side)
    places = np.linspace(*span, _ALONG * (1 if len(box.refined) > 1 else 5))
    for layer in drawn:
        chi2 = _least_across(layer.fit, side, places)
        ax.plot(box.refined[side].value(places), chi2, color=layer.colour, label=layer.label)
    for level in box.interval_levels:
        ax.axhline(level, color="0.5", lw=0.7, ls="dashed")
        label = confidence(level, 1)
        across = ax.get_yaxis_transform()
        ax.text(0.98, level + 0.1, label, transform=across, ha="right", color="0.3")
    set_axis(ax, 0, box.refined[side], span)
    ax.set(ylim=(0, max(_TOP, 1.3 * box.interval_levels[-1])), ylabel=r"$\Delta\chi^2$")
    ax.legend()


def _span(drawn: Sequence[Layer], side: int) -> Span:
    """The stretch in which any curve is in the picture."""
    regions = [x for layer in drawn if (x := layer.fit.region(_TOP)).parts]
    low = min((region.reach(side, LOW).place[side] for region in regions), default=0)
    high = max((region.reach(side, HIGH).place[side] for region in regions), default=1)
    return max(low - 0.1 * (high - low), 0), min(high + 0.1 * (high - low), 1)


def _least_across(fit: Fit, side: int, places: Floats) -> Floats:
    """The least Δχ² on the line across each place. Samples close in: valleys are narrow."""
    is_plane = len(fit.box.refined) > 1
    centre, radius = np.full(len(places), 0.5 * is_plane), 0.5 * is_plane
    for _ in range(1 + _ZOOMS * is_plane):
        across = np.clip(centre[:, None] + np.linspace(-radius, radius, _ACROSS**is_plane), 0, 1)
        pairs = np.stack(np.broadcast_arrays(places[:, None], across)[:: 1 - 2 * side], axis=-1)
        chi2 = fit.surface.chi2(pairs.reshape(-1, 2)).reshape(across.shape)
        best = np.arange(len(places)), np.nan_to_num(chi2, nan=np.inf).argmin(axis=1)
        centre, radius = across[best], 2 * radius / (_ACROSS - 1)
    return np.maximum(chi2[best] - fit.surface.minimum.chi2, 0)
