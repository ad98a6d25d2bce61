import numpy as np
import pytest

from rayscan import InputError, plots
from support import cli


def is_shaded(ax, x, y):
    return ax.collections[0].get_paths()[-1].contains_point((x, y))


def test_each_axis_takes_its_parameters_scale_label_and_range(example):
    (ax,) = plots.regions(example("dark-photon")).axes
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_xlim()) == ("log", "m [MeV]", (2, 100))
    assert (ax.get_yscale(), ax.get_ylabel(), ax.get_ylim()) == ("log", "epsilon", (1e-11, 1e-7))
    (ax,) = plots.regions(example("standard")).axes
    assert (ax.get_xscale(), ax.get_xlabel()) == ("linear", r"$\Omega_b h^2$")
    assert (ax.get_ylabel(), ax.child_axes[0].get_ylim()) == (r"$\Delta N_\nu$", (0, 2))


def test_either_side_can_be_shaded(example):
    scan = example("mass-ratio")
    (excluded,), (allowed,) = (plots.regions(scan, shade=x).axes for x in (None, "allowed"))
    assert (is_shaded(excluded, 7, 3), is_shaded(excluded, 9, 3)) == (True, False)
    assert (is_shaded(allowed, 7, 3), is_shaded(allowed, 9, 3)) == (False, True)
    assert excluded.get_title("right") == "95%, excluded"
    assert r"N_\nu$ profiled from 0 to 1.5" in excluded.figure.get_supxlabel()
    with pytest.raises(InputError, match="allowed, excluded"):
        plots.regions(scan, shade="both")


def test_a_best_fit_on_a_plateau_says_so(example):
    (ax,) = plots.regions(example("mass-ratio"), best_fit=True).axes
    assert ax.get_legend().get_texts()[-1].get_text() == "best fit, unconstrained"


def test_the_best_fit_is_marked(example):
    scan = example("standard")
    (star,) = plots.regions(scan, data="planck+bbn", best_fit=True).axes[0].lines
    best = scan.rayscan.best_fit("planck+bbn").squeeze()
    assert np.ravel(star.get_data()) == pytest.approx(
        [best.omega_b_h2.item(), best.delta_n_nu.item()]
    )


@pytest.mark.parametrize("parameter", ["omega_b_h2", "delta_n_nu"])
def test_a_profile_crosses_its_levels_at_the_ends_of_the_intervals(example, parameter):
    scan = example("standard")
    curve = plots.profile(scan, parameter, data="bbn").axes[0].lines[0]
    ends = scan.rayscan.intervals("bbn").high.sel(parameter=parameter).squeeze()
    np.testing.assert_allclose(np.interp(ends, *curve.get_data()), [1, 4], atol=0.02)


@pytest.mark.parametrize(
    "arguments",
    [["profile", "--parameter", "R"], ["regions", "--shade", "allowed", "--best-fit"], ["points"]],
)
def test_the_command_line_draws_any_plane(example, tmp_path, arguments):
    store = example("mass-ratio").encoding["source"]
    assert cli("plot", *arguments, store, "-o", tmp_path / "figure.svg").exit_code == 0
    assert "<!-- R -->" in (tmp_path / "figure.svg").read_text()
