"""Figures of the predictions themselves. They need no scan."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rayscan.common.errors import InputError
from rayscan.likelihood.measurements import measured_abundances
from rayscan.models.parameters import M_CHI
from rayscan.models.sectors import dark_photon
from rayscan.models.species import SPINS
from rayscan.plots.canvas import MASS_LABEL, figure_of, literal, mass_axis, new_axes, styled

_RATIO_COLOURS = ("#d62728", "#f28e1c", "#2ca02c", "#1f77b4", "#7b3294")
_PANELS = {"d_h": (r"$10^5\;\mathrm{D/H}$", 1e5), "y_p": (r"$\mathrm{Y_P}$", 1.0)}
_SUPERSCRIPTS = str.maketrans({"³": "$^3$", "⁴": "$^4$", "⁷": "$^7$", "γ": r"$\gamma$"})


@styled
def abundances(
    axes: Sequence[Axes] | None = None,
    *,
    spin: str = "complex-scalar",
    mass_ratios: Sequence[float] = (0.5, 1, 3, 10, math.inf),
    **options: Any,
) -> Figure:
    """D/H and Y_P against m_chi on two axes, for ΔNν = 0 and 1, over the measurements (Fig. 2).

    `options` go to `predict`: `omega_b_h2`, `rates` or `tau_n`.
    """
    from rayscan.predictions.points import predict

    models = [dark_photon(spin, ratio) for ratio in mass_ratios]
    if not 0 < len(models) <= len(_RATIO_COLOURS):
        raise InputError(f"Give from 1 to {len(_RATIO_COLOURS)} mass ratios for one figure.")
    m_chi = np.geomspace(M_CHI.low, 100, 161)
    results = [predict(model, m_chi, [0, 1], **options) for model in models]

    panels = _two(axes)
    for ax, (name, (label, scale)) in zip(panels, _PANELS.items(), strict=True):
        mean, sigma = scale * np.array(measured_abundances()[name])
        for width, shade in ((2, "0.88"), (1, "0.74")):
            ax.axhspan(mean - width * sigma, mean + width * sigma, color=shade, lw=0)
        for result, ratio, colour in zip(results, mass_ratios, _RATIO_COLOURS, strict=False):
            without, with_radiation = scale * result[name].values.T
            key = r"$\infty$" if ratio == math.inf else f"{ratio:g}"
            ax.plot(m_chi, without, color=colour, lw=1.3, label=key)
            ax.plot(m_chi, with_radiation, color=colour, lw=1.1, ls="dashed")
        ax.set(xlim=m_chi[[0, -1]], xlabel=MASS_LABEL, ylabel=label)
        mass_axis(ax)
    panels[0].legend(title=r"$m_{A′}/m_\chi$", loc="lower right")
    styles = enumerate(("solid", "dashed"))
    keys = [
        Line2D([], [], color="black", ls=ls, label=rf"$\Delta N_\nu = {n}$") for n, ls in styles
    ]
    panels[1].legend(handles=keys, loc="upper right")
    panels[0].set_title(SPINS[models[0].species[0].spin].label, loc="left", fontsize=11)
    baryons = results[0]["omega_b_h2"].item()
    panels[1].set_title(rf"$\Omega_b h^2 = {baryons:g}$", loc="right", fontsize=11)
    return figure_of(panels[0])


@styled
def error_budget(budget: xr.Dataset, axes: Sequence[Axes] | None = None) -> Figure:
    """The result of `rayscan.error_budget` on two axes, relative to the measurements (App. B)."""
    measured = measured_abundances()
    size = sum((budget[f"shift_{name}"] / measured[name][0]) ** 2 for name in _PANELS)
    budget = budget.sortby(size, ascending=False)
    reactions = [name.translate(_SUPERSCRIPTS) for name in budget["reaction"].values]
    labels = [name.replace("τ_n", r"$\tau_n$") for name in reactions] + ["all rates", "measurement"]

    panels = _two(axes)
    for ax, (name, title) in zip(panels, {"d_h": "D/H", "y_p": "Y_P"}.items(), strict=True):
        mean, sigma = measured[name]
        shifts = budget[f"shift_{name}"].values
        values = 100 / mean * np.array([*shifts, np.linalg.norm(shifts), sigma])
        colours = ["#1565c0" if shift < 0 else "#c0392b" for shift in shifts] + ["0.2", "0.65"]
        bars = ax.barh(labels, abs(values), color=colours)
        texts = [f"{value:+#.2g}" for value in values[:-2]] + [f"{x:#.2g}" for x in values[-2:]]
        for text, bar in zip(texts, bars, strict=True):
            place = max(bar.get_width(), 1e-4) * 1.15, bar.get_center()[1]
            ax.text(*place, text.replace("-", "−"), va="center", fontsize=9)
        ax.set(xscale="log", xlim=(1e-4, 8), ylim=(len(labels) - 0.4, -0.6))
        ax.set_xlabel(rf"shift of $\mathrm{{{title}}}$ for $+1\sigma$ [% of measured]")
        ax.tick_params(axis="y", which="both", length=0, labelsize=10)
    _name_point(panels, budget)
    return figure_of(panels[0])


@styled
def history(history: xr.Dataset, axes: Sequence[Axes] | None = None) -> Figure:
    """The result of `rayscan.history` on two axes: temperatures, and abundances, against time."""
    thermal, nuclear = _two(axes)
    time = history["time"].values
    thermal.loglog(time, history["t_gamma"], color="#c0392b", label=r"$T_\gamma$")
    thermal.loglog(time, history["t_nu"], color="#1565c0", ls="dashed", label=r"$T_\nu$")
    thermal.set(ylabel="temperature [MeV]", xlim=time[[0, -1]])
    thermal.legend(loc="upper right")
    ratio = thermal.inset_axes((0.15, 0.09, 0.36, 0.3))
    ratio.semilogx(time, history["t_nu"] / history["t_gamma"], color="0.2", lw=1)
    ratio.set_ylabel(r"$T_\nu/T_\gamma$", fontsize=9, labelpad=1)
    ratio.tick_params(labelsize=8, pad=2)

    for name in history["nuclide"].values:
        amount = history["abundance"].sel(nuclide=name)
        nuclear.loglog(time, amount.where(amount > 0), lw=1.3, label=name.translate(_SUPERSCRIPTS))
    nuclear.set(ylabel="nuclei per baryon", ylim=(1e-14, 3), xlim=(0.03, time[-1]))
    nuclear.legend(loc="center left", ncols=2, columnspacing=0.8, handlelength=1.2, fontsize=9)
    for ax in (thermal, nuclear):
        ax.set_xlabel("time [s]")
    _name_point([thermal, nuclear], history)
    return figure_of(thermal)


def _two(axes: Sequence[Axes] | None) -> list[Axes]:
    if axes is None:
        return new_axes(2)
    if np.shape(np.array(axes, dtype=object)) != (2,):
        raise InputError("This figure has two panels. Give two axes, as plt.subplots(1, 2) makes.")
    return list(axes)


def _name_point(panels: Sequence[Axes], point: xr.Dataset) -> None:
    panels[0].set_title(literal(point.attrs["model"]), loc="left", fontsize=11)
    parts = [rf"$\Delta N_\nu = {point['delta_n_nu'].item():g}$"]
    if math.isfinite(m_chi := point["m_chi"].item()):
        parts.insert(0, rf"$m_\chi = {m_chi:g}$ MeV")
    panels[1].set_title(",  ".join(parts), loc="right", fontsize=11)
