from pathlib import Path

import numpy as np
import pytest

from rayscan import relic
from rayscan.curves import Curve, catalogue
from rayscan.errors import InputError, RayscanWarning
from rayscan.plots.canvas import figure_of, new_axes, save
from rayscan.plots.cross_sections import draw_cross_sections

PUBLISHED = Path(__file__).parents[3] / "shared" / "curves"
LIMITS = {"complex-scalar": 5.12, "dirac": 7.89}
FORECASTS = {"complex-scalar": 5.94, "dirac": 8.78}


@pytest.fixture
def ax(tmp_path, monkeypatch):
    monkeypatch.setenv("RAYSCAN_CACHE_DIR", str(tmp_path))
    return new_axes()[0]


def draw_without_curves(ax, *limits, **options):
    """Draw, and return the messages of the warnings."""
    with pytest.warns(RayscanWarning) as caught:
        draw_cross_sections(ax, *limits, **options)
    return [str(warning.message) for warning in caught if warning.category is RayscanWarning]


def labelled(artists, start):
    (artist,) = (artist for artist in artists if artist.get_label().startswith(start))
    return artist


def test_without_curves_our_results_are_drawn_and_one_line_says_how_to_get_them(ax):
    (message,) = draw_without_curves(ax, LIMITS, FORECASTS)
    assert "\n" not in message
    assert "run `rayscan curves fetch` or pass `--curves DIR`" in message
    for spin, region in (("complex-scalar", "Complex"), ("dirac", "Dirac")):
        m_chi, sigma_e = labelled(ax.collections, region).get_paths()[0].vertices.T
        assert m_chi.max() == pytest.approx(LIMITS[spin])
        assert (sigma_e / relic.thermalisation(spin, m_chi)).min() == pytest.approx(1)
        assert sigma_e.min() > ax.get_ylim()[0]
    assert {line.get_xdata()[0] for line in ax.lines if line.get_ls() == ":"} == {5.94, 8.78}
    for name, compute in (("Scalar", relic.freeze_out), ("Asymmetric", relic.asymmetric_bound)):
        m_chi, sigma_e = labelled(ax.lines, name).get_xydata()[40]
        assert sigma_e / compute(m_chi) == pytest.approx(1)


def test_overlay_keeps_its_label_as_text_and_a_spin_may_be_missing(ax, tmp_path):
    (tmp_path / "_a$\\b$.csv").write_text("5,1e-39\n50,1e-40\n")
    draw_without_curves(ax, {"Dirac": 7.89}, {}, overlays=[f"{tmp_path}/_a$\\b$.csv:sigma_e,MeV"])
    save(figure_of(ax), tmp_path / "figure.svg")  # as mathematics, the label would not parse
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert entries[-1].strip() == "_a\\$\\b\\$"
    assert not any("Complex" in entry or "Simons" in entry for entry in entries)


def test_overlay_outside_the_frame_is_reported(ax):
    too_light = Curve("mine", np.array([0.005, 0.05]), np.array([1e-39, 1e-40]))
    assert "'mine' lies outside" in draw_without_curves(ax, {}, {}, overlays=[too_light])[-1]


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published curves are not in ../shared")
@pytest.mark.parametrize(("newer", "uses"), [(False, {"paper"}), (True, {"paper", "newer"})])
def test_each_experiment_is_drawn_and_named_inside_the_frame(ax, newer, uses):
    draw_cross_sections(ax, LIMITS, FORECASTS, curves=PUBLISHED, newer=newer)
    names = {source.name for source in catalogue() if source.use in uses}
    assert {line.get_label() for line in ax.lines} & {s.name for s in catalogue()} == names
    pointers = {text.get_text(): text.xy for text in ax.texts if text.get_text() in names}
    assert set(pointers) == names
    assert all(sigma_e < ax.get_ylim()[1] for _, sigma_e in pointers.values())
    assert "E787/E949" in ax.get_title("right")


@pytest.mark.parametrize(
    ("limits", "options", "cause"),
    [
        ({"majorana": 5.0}, {}, "Unknown spin"),
        ({"dirac": np.nan}, {}, "finite"),
        (LIMITS, {"mass_ratio": 1.5}, "cannot decay"),
        (LIMITS, {"overlays": "absent.csv"}, "Cannot read absent.csv"),
    ],
)
def test_refusal_leaves_the_axes_empty(ax, limits, options, cause):
    with pytest.raises(InputError, match=cause):
        draw_cross_sections(ax, limits, {}, **options)
    assert not ax.has_data()
