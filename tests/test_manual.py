import re
import shutil

import matplotlib as mpl
import pytest

import rayscan
from rayscan.scans.files import read_settings
from support import ROOT


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize(
    ("page", "printed"),
    [("README.md", "dirac R=10"), ("docs/analysis.md", "d(d,n)³He")],
)
def test_the_python_of_a_page_runs(page, printed, reproduced, tmp_path, monkeypatch, capsys):
    shutil.copytree(reproduced[0], tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    exec("\n".join(blocks(page, "python")), {})
    assert printed in capsys.readouterr().out


def test_the_scan_files_of_the_manual_are_valid(paper, tmp_path):
    model, data = (tmp_path / name for name in ("model.toml", "data.toml"))
    for file, text in zip((model, data), blocks("docs/scan-files.md", "toml"), strict=True):
        file.write_text(text)
    assert read_settings(model) == read_settings(ROOT / "examples" / "two-mediators.toml")
    assert (paper.rayscan.limits(config=data).m_chi_min > 1).all()


def test_the_readme_shows_the_table_that_is_computed(reproduced):
    def numbers(text):
        rows = [line for line in text.splitlines() if re.match(r"\| \d", line)]
        return [float(number) for number in re.findall(r"[\d.]+", "".join(rows))]

    computed = numbers((reproduced[0] / "table-1.md").read_text("utf-8"))
    assert len(computed) == 65
    assert numbers((ROOT / "README.md").read_text("utf-8")) == pytest.approx(computed, rel=1e-3)


def test_the_citation_names_this_version():
    assert f"\nversion: {rayscan.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
