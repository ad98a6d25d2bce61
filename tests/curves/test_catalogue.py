import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rayscan import relic
from rayscan.common.errors import InputError, RayscanWarning
from rayscan.curves import catalogue
from rayscan.curves.sources import is_intact, read_experiments, read_source

PUBLISHED = Path(__file__).parents[3] / "shared" / "curves"
needs_published = pytest.mark.skipif(
    not PUBLISHED.is_dir(), reason="the published curves are not in ../shared/curves"
)
SOURCES = {source.name: source for source in catalogue()}


def at(name, m_chi):
    curve = read_source(SOURCES[name], PUBLISHED, 3)
    return np.exp(np.interp(np.log(m_chi), np.log(curve.m_chi), np.log(curve.sigma_e)))


def test_every_address_is_pinned_to_a_commit_and_every_limit_is_cited():
    assert len({source.file for source in SOURCES.values()}) == len(catalogue())
    for source in catalogue():
        assert re.fullmatch(rf"https://.*/[0-9a-f]{{40}}/.*{re.escape(source.file)}", source.url)
        assert source.use == "check" or "arXiv:" in source.citation


def test_reading_curves_loads_no_plotting_or_network_library():
    code = "import sys, rayscan.curves; print({'matplotlib', 'pooch', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_folder_that_does_not_exist_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a folder"):
        read_experiments(tmp_path / "typo", 3, newer=False)


@needs_published
@pytest.mark.parametrize("name", SOURCES)
def test_published_file_has_its_checksum_and_loses_at_most_its_closing_points(name):
    assert is_intact(SOURCES[name], PUBLISHED)
    rows = re.findall(r"(?m)^\s*\d", (PUBLISHED / SOURCES[name].file).read_text())
    closing = 2 if name == "DarkSide-50" else 0
    assert read_source(SOURCES[name], PUBLISHED, 3).m_chi.size == len(rows) - closing


@needs_published
def test_babar_mixing_becomes_a_cross_section():
    assert at("BaBar", 60) / relic.sigma_e(9.46e-4, 0.5, 60, 180) == pytest.approx(1, rel=2e-3)


@needs_published
def test_beam_dumps_are_left_out_at_another_mass_ratio():
    with pytest.warns(RayscanWarning, match="LSND.*E137"):
        names = {curve.label for curve in read_experiments(PUBLISHED, 5, newer=False)}
    assert "BaBar" in names
    assert not names & {"LSND", "E137"}


@needs_published
def test_scalar_line_follows_a_published_target_away_from_the_muon_threshold():
    m_chi = np.array([3, 5, 10, 20, 30, 50, 60, 110, 120, 135])
    np.testing.assert_allclose(relic.freeze_out(m_chi), at("scalar target B", m_chi), rtol=0.1)
