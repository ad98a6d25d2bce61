"""The (mχ, ΔNν) plane: Fig. 1 of arXiv:2109.03246, and the points behind it."""

import itertools
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rayscan.analysis.fits import Fit, ModelPoints
from rayscan.analysis.study import Data, Study
from rayscan.common.errors import RayscanWarning
from rayscan.plots.canvas import (
    DELTA_N_LABEL,
    MASS_LABEL,
    figure_of,
    literal,
    mass_axis,
    model_title,
    new_axes,
    styled,
)
from rayscan.scans.axes import levels
from rayscan.scans.files import Config

_COLOURS = ("#5e3c99", "#e7298a", "#1b9e77", "#e08214", "#1565c0", "#8c510a")
_NAMES = {"planck": "Planck", "simons": "Simons", "cmb-s4": "CMB-S4", "bbn": "BBN"}
_LINES = ("solid", "dashed")  # 68% and 95%
_RESOLUTION = 500

Window = tuple[tuple[float, float], tuple[float, float]]
Layer = tuple[Fit, str]


@styled
def regions(
    scan: xr.Dataset,
    ax: Axes | None = None,
    *,
    model: str | None = None,
    data: Data = None,
    lines: Data = None,
    config: Config | None = None,
) -> Figure:
    """The 68% and 95% regions of one model, with the whole box as an inset (Fig. 1).

    The combinations in `data` are shaded: by default the scan's targets. Those in `lines` are
    outlined: by default the model's own further targets. If an axis of the scan is fixed, this
    draws Δχ² along the other.
    """
    study = Study(scan, config)
    chosen = study.one_model(model)
    shaded_data = study.combinations(data)
    own = [name for name in study.targets(chosen) if name not in study.settings.targets_of()]
    line_data = study.combinations(lines) if lines else own if lines is data is None else []
    shaded, outlined = _layers(study, chosen, shaded_data), _layers(study, chosen, line_data)

    ax = ax or new_axes()[0]
    ax.set_title(model_title(study.settings.models[chosen.name]), loc="left", fontsize=11)
    if not chosen.axes.lattice.free.all():
        _draw_profiles(ax, shaded + outlined, shaded_data + line_data)
        return figure_of(ax)

    box = chosen.axes.m_chi, chosen.axes.delta_n_nu
    window = _window([fit for fit, _ in shaded], box)
    _draw_plane(ax, shaded, outlined, window)
    ax.set(xlabel=MASS_LABEL, ylabel=DELTA_N_LABEL)
    if window != box:
        inset = ax.inset_axes((0.58, 0.6, 0.39, 0.37))
        _draw_plane(inset, shaded, outlined, box, width=0.7)
        inset.tick_params(labelsize=8, length=2.5, pad=2)
        inset.tick_params(which="minor", length=1.2)

    keys: list[Artist] = [
        Patch(color=colour, alpha=0.55, lw=0, label=_label(name))
        for (_, colour), name in zip(shaded, shaded_data, strict=True)
    ]
    for (_, colour), name in zip(outlined, line_data, strict=True):
        keys.append(Line2D([], [], color=colour, lw=1.1, label=_label(name)))
    ax.legend(handles=keys, loc="upper right", bbox_to_anchor=(0.99, 0.55 if window != box else 1))
    ax.set_title("68% and 95%", loc="right", fontsize=9, color="0.3")
    return figure_of(ax)


@styled
def points(scan: xr.Dataset, ax: Axes | None = None, *, model: str | None = None) -> Figure:
    """Where the refinement put the points of one model, by the level that added them."""
    study = Study(scan)
    chosen = study.one_model(model)
    axes, keys = chosen.axes, chosen.columns["lattice_key"][chosen.rows]
    x, y = axes.lattice.position(keys).T
    m_chi, delta_n_nu, level = axes.mass(x), axes.radiation(y), axes.lattice.level_of(keys)

    ax = ax or new_axes(size=(6.0, 4.4))[0]
    depth = study.settings.depth
    palette = _palette(depth + 1)
    size = np.maximum(7 * 0.5**level, 0.5) if axes.lattice.free.all() else 12
    dots = ax.scatter(
        m_chi, delta_n_nu, size, level, lw=0, cmap=palette, vmin=-0.5, vmax=depth + 0.5
    )
    bar = figure_of(ax).colorbar(dots, ax=ax, ticks=range(depth + 1), label="level", pad=0.02)
    bar.ax.minorticks_off()
    failed = np.isnan(chosen.columns["n_eff"][chosen.rows])
    if failed.any():
        ax.plot(m_chi[failed], delta_n_nu[failed], "x", color="red", ms=3, label="failed")
        ax.legend()
    mass_axis(ax)
    ax.set(xlabel=MASS_LABEL, ylabel=DELTA_N_LABEL)
    ax.margins(0.02)
    share = len(keys) / np.prod(axes.lattice.uniform_shape(depth))
    ax.set_title(model_title(study.settings.models[chosen.name]), loc="left", fontsize=11)
    ax.set_title(f"{len(keys):,} points, {share:.1%} of a uniform grid", loc="right", fontsize=8)
    return figure_of(ax)


def _palette(count: int) -> Colormap:
    return ListedColormap(colormaps["plasma"](np.linspace(0.8, 0, count)))


def _label(data: str) -> str:
    return literal(" + ".join(_NAMES.get(name, name) for name in data.split("+")))


def _layers(study: Study, chosen: ModelPoints, data: Sequence[str]) -> list[Layer]:
    for name in data:
        if not (chosen.finished and study.is_target(chosen, name)):
            warnings.warn(
                f"The scan has not resolved the contours of {name}, so they may be rough. "
                f"Refine them with: {study.refine_command(chosen, name)}",
                RayscanWarning,
                stacklevel=4,
            )
    return list(zip([study.fit(chosen, name) for name in data], itertools.cycle(_COLOURS)))


def _window(fits: Sequence[Fit], box: Window) -> Window:
    """The part of the box around the allowed regions, with room above them for the inset."""
    level = levels(fits[0].lattice)[1]
    lightest = min(fit.parameters(fit.surface.reach(level, 0).place)[0] for fit in fits)
    highest = max(
        fit.parameters(fit.surface.reach(level, 1, upwards=True).place)[1] for fit in fits
    )
    (m_low, m_high), (low, high) = box
    top = low + 3.4 * (highest - low)
    if not top < 0.8 * high:
        return box
    return (max(m_low, lightest / 2.5), min(m_high, lightest * 10)), (low, top)


def _draw_plane(
    ax: Axes, shaded: list[Layer], outlined: list[Layer], window: Window, width: float = 1.1
) -> None:
    m_chi = np.geomspace(*window[0], _RESOLUTION)
    delta_n_nu = np.linspace(*window[1], _RESOLUTION)
    for layers, filled in ((shaded, True), (outlined, False)):
        for fit, colour in layers:
            field = m_chi, delta_n_nu, np.sqrt(fit.delta_chi2_on(m_chi, delta_n_nu)).T
            heights = np.sqrt(levels(fit.lattice))
            if filled:
                ax.contourf(
                    *field, [-1, *heights], colors=[to_rgba(colour, a) for a in (0.6, 0.27)]
                )
            else:
                ax.contour(*field, heights, colors=colour, linewidths=width, linestyles=_LINES)
    ax.set(xlim=window[0], ylim=window[1])
    mass_axis(ax)


def _draw_profiles(ax: Axes, layers: list[Layer], data: list[str]) -> None:
    axes, lattice = layers[0][0].axes, layers[0][0].lattice
    x, y = (np.linspace(0, 1, 4 * _RESOLUTION if free else 1) for free in lattice.free)
    m_chi, delta_n_nu = axes.mass(x), axes.radiation(y)
    along = m_chi if axes.decades else delta_n_nu
    for (fit, _), name, colour in zip(layers, data, itertools.cycle(_COLOURS)):
        chi2 = fit.delta_chi2_on(m_chi, delta_n_nu).ravel()
        ax.plot(along, chi2, color=colour, label=_label(name))
    for level, confidence in zip(levels(lattice), ("68%", "95%"), strict=True):
        ax.axhline(level, color="0.5", lw=0.7, ls="dashed")
        ax.text(0.02, level + 0.1, confidence, transform=ax.get_yaxis_transform(), color="0.3")
    ax.set(xlim=along[[0, -1]], ylim=(0, 12), ylabel=r"$\Delta\chi^2$")
    ax.set_xlabel(MASS_LABEL if axes.decades else DELTA_N_LABEL)
    if axes.decades:
        mass_axis(ax)
    ax.legend()
