"""The allowed regions in any plane, such as Fig. 1 of arXiv:2109.03246."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rayscan.analysis.fits import HIGH, LOW, Fit
from rayscan.analysis.intervals import is_unconstrained
from rayscan.analysis.study import Data, Study
from rayscan.common.arrays import Floats
from rayscan.common.names import resolve
from rayscan.models.mediators import FLAGS
from rayscan.plots.canvas import figure_of, new_axes, styled
from rayscan.plots.planes import Layer, Span, annotate, confidence, layers, set_axis
from rayscan.plots.profiles import draw_profiles
from rayscan.predictions.variables import FAILED, OUT_OF_RANGE
from rayscan.scans.box import PAPERS_PLANE, Box
from rayscan.scans.files import Config

Window = tuple[Span, Span]

_WHOLE: Window = (0, 1), (0, 1)
_SHADES = ("allowed", "excluded")
_LINES = ("solid", "dashed", "dotted", "dashdot")  # from the lowest level up
_HATCHES = dict(zip(FLAGS, ("///", "\\\\\\"), strict=True))
_WITHOUT_RESULT = {OUT_OF_RANGE: ("out of range", "0.85"), FAILED: ("failed", "#f4a6a6")}
_RESOLUTION = 400
_COMPACT: Any = {"fontsize": 9, "labelspacing": 0.2, "borderpad": 0.1}


@styled
def regions(
    scan: xr.Dataset,
    ax: Axes | None = None,
    *,
    model: str | None = None,
    data: Data = None,
    lines: Data = None,
    config: Config | None = None,
    shade: str | None = None,
    best_fit: bool = False,
) -> Figure:
    """The regions of one model in the plane of its scan (Fig. 1).

    The combinations in `data` are shaded: by default the scan's targets. Those in `lines` are
    outlined: by default the model's own further targets. `shade` is "allowed", for each level of
    the scan, or "excluded", for the highest; that is the default if both parameters are the dark
    sector's own. `best_fit` marks the minima. If one parameter is refined, this draws its profile.
    """
    study = Study(scan, config)
    chosen, box = study.one_model(model), study.box
    is_dark = all(axis.parameter.decouples for axis in box.refined.values())
    excluded = resolve(shade or _SHADES[is_dark], _SHADES, "shade") == "excluded"
    own = [name for name in study.targets(chosen) if name not in study.settings.targets_of()]
    line_data = study.combinations(lines) if lines else own if lines is data is None else []
    shaded_data = study.combinations(data)

    if len(box.refined) == 1:
        drawn = layers(study, chosen, shaded_data + line_data)
        ax = ax or new_axes()[0]
        draw_profiles(ax, drawn, next(iter(box.refined)))
    else:
        shaded, outlined = layers(study, chosen, shaded_data), layers(study, chosen, line_data)
        ax, drawn = ax or new_axes()[0], shaded + outlined
        levels = box.levels[-1:] if excluded else box.levels
        window = _WHOLE if excluded else _window(box, [layer.fit for layer in shaded])
        keys = _draw_plane(ax, shaded, outlined, levels, window, excluded=excluded)
        keys += _mark_best_fits(
            ax, [x for x in shaded if best_fit and not x.fit.surface.failed.all()]
        )
        if window == _WHOLE:
            ax.legend(handles=keys, frameon=True, framealpha=0.85, edgecolor="none")
        else:
            inset = ax.inset_axes((0.58, 0.6, 0.39, 0.37))
            _draw_plane(inset, shaded, outlined, levels, _WHOLE, size=0.6)
            inset.set(xlabel="", ylabel="")
            inset.tick_params(labelsize=8, length=2.5, pad=2)
            inset.tick_params(which="minor", length=1.2)
            ax.legend(handles=keys, loc="upper right", bbox_to_anchor=(0.99, 0.56), **_COMPACT)
        meaning = " and ".join(confidence(level, 2) for level in levels)
        ax.set_title(f"{meaning}, {_SHADES[excluded]}", loc="right", fontsize=9, color="0.3")
    annotate(ax, study, chosen, drawn)
    return figure_of(ax)


def _window(box: Box, fits: Sequence[Fit]) -> Window:
    """The part around the allowed regions, with room above for the inset, if they are small."""
    regions = [fit.region(box.levels[-1]) for fit in fits]
    if not all(region.parts for region in regions):
        return _WHOLE
    (left, bottom), (right, top) = (
        [outermost(region.reach(side, end).place[side] for region in regions) for side in (0, 1)]
        for outermost, end in ((min, LOW), (max, HIGH))
    )
    if box.plane == PAPERS_PLANE:  # there the region runs on to the highest mass
        e_fold = box.refined[0].scale
        left, right, bottom = left - math.log(2.5) * e_fold, left + math.log(10) * e_fold, 0
    else:
        margin = (right - left) / 4
        left, right, bottom = left - margin, right + 3 * margin, bottom - (top - bottom) / 8
    top += (2.6 if box.plane == PAPERS_PLANE else 0.8) * (top - bottom)
    window = (max(left, 0), min(right, 1)), (max(bottom, 0), top)
    return window if top < 0.8 else _WHOLE


def _draw_plane(
    ax: Axes,
    shaded: list[Layer],
    outlined: list[Layer],
    levels: Sequence[float],
    window: Window,
    *,
    excluded: bool = False,
    size: float = 1.0,
) -> list[Artist]:
    """Draw the layers, and what has no plain result. Returns the keys for a legend."""
    box, keys = shaded[0].fit.box, list[Artist]()
    x, y = (
        box.refined[side].value(np.linspace(*span, round(_RESOLUTION * size)))
        for side, span in enumerate(window)
    )

    def height(layer: Layer) -> Floats:
        """Unlike Δχ², its root is nearly linear across a valley, as matplotlib takes it to be."""
        return np.ma.masked_invalid(np.sqrt(layer.fit.delta_chi2_on([x, y])).T)

    heights = np.sqrt(levels).tolist()
    for layer in shaded:
        alphas = [0.3] if excluded else np.linspace(0.6, 0.27, len(levels)).tolist()
        colours, field = [to_rgba(layer.colour, alpha) for alpha in alphas], height(layer)
        ax.contourf(x, y, field, [*heights, 1e150] if excluded else [-1, *heights], colors=colours)
        for line in layer.fit.surface.contours(levels[0]) if excluded else ():
            values = box.values(line)  # as a line, which the legend knows to avoid
            ax.plot(*(values[name] for name in box.plane), color=layer.colour, lw=1.1)
        keys.append(Patch(color=colours[0], lw=0, label=layer.label))
    for layer in outlined:
        styles = ["dashed"] if excluded else _LINES
        look: Any = {"colors": layer.colour, "linewidths": 1.1 * size, "linestyles": styles}
        ax.contour(x, y, height(layer), heights, **look)
        keys.append(Line2D([], [], color=layer.colour, lw=1.1, ls=styles[0], label=layer.label))
    keys += _draw_edges_of_validity(ax, shaded[0].fit, x, y)
    for side, span in enumerate(window):
        set_axis(ax, side, box.refined[side], span)
    return keys


def _draw_edges_of_validity(ax: Axes, fit: Fit, x: Floats, y: Floats) -> list[Artist]:
    """Fill the cells that have points without a result, and hatch where points carry a flag."""
    keys: list[Artist] = []

    def spread(values: np.ndarray) -> Floats:
        on_grid = fit.mesh.interpolate(values[:, None].astype(float), fit.box.places([x, y]))
        return on_grid.reshape(len(x), len(y)).T

    for status, (label, colour) in _WITHOUT_RESULT.items():
        if (lacking := fit.points.columns["status"] == status).any():
            field = np.isnan(spread(np.where(lacking, np.nan, 0)))
            ax.contourf(x, y, field, [1e-3, 2], colors=colour, zorder=0.5)
            keys.append(Patch(color=colour, lw=0, label=label))
    for bit, (label, hatch) in enumerate(_HATCHES.items()):
        if (flagged := fit.flags >> bit & 1).any():
            area = ax.contourf(x, y, spread(flagged), [0.5, 9], colors="none", hatches=[hatch])
            area.set(edgecolor="0.4", linewidth=0, hatch_linewidth=0.5)
            look: Any = {"fill": False, "edgecolor": "0.4", "hatch_linewidth": 0.5}
            keys.append(Patch(hatch=hatch, lw=0, label=label, **look))
    return keys


def _mark_best_fits(ax: Axes, shaded: list[Layer]) -> list[Artist]:
    """A star is hollow where the data leave its place open."""
    keys: dict[str, Artist] = {}
    for fit, colour in ((layer.fit, layer.colour) for layer in shaded):
        is_open = any(is_unconstrained(fit, axis) for axis in fit.box.refined.values())
        look: Any = {"marker": "*", "ms": 11, "mew": 0.8, "ls": "none", "clip_on": False}
        look |= {"mfc": "white"} if is_open else {"mec": "white"}
        values = fit.box.values(fit.surface.minimum.place)
        x, y = (values[name] for name in fit.box.plane)
        ax.add_line(Line2D([x], [y], color=colour, zorder=5, **look))
        label = "best fit, unconstrained" if is_open else "best fit"
        keys[label] = Line2D([], [], color="0.3", label=label, **look)
    return list(keys.values())
