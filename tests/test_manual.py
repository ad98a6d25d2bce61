import re
import shutil
import tomllib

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
    [
        ("README.md", "dirac R=10"),
        ("docs/analysis.md", "d(d,n)³He"),
        ("docs/couplings.md", "3.1541"),
        ("docs/nucleosynthesis.md", "0.25"),
        ("docs/other-codes.md", "0.2516"),
    ],
)
def test_the_python_of_a_page_runs(page, printed, reproduced, tmp_path, monkeypatch, capsys):
    shutil.copytree(reproduced[0], tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    exec("\n".join(blocks(page, "python")), {})
    assert printed in capsys.readouterr().out


def test_the_worked_example_gives_its_figure_without_a_caveat(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/worked-example.md", "python")), names := {})
    assert set(names["fit"].status.values.ravel()) == {"ok"}
    assert (tmp_path / "dark-photon.pdf").read_bytes().startswith(b"%PDF")


def test_the_scan_files_of_the_manual_are_valid(paper):
    usual, plane, data = (
        tomllib.loads(text)
        for page in ("scan-files", "data")
        for text in blocks(f"docs/{page}.md", "toml")
    )
    assert read_settings(usual) == read_settings(ROOT / "examples" / "two-mediators.toml")
    assert list(read_settings(plane).box.profiled) == ["delta_n_nu", "omega_b_h2"]
    assert (paper.rayscan.limits(config=data).m_chi_min > 1).all()


def test_each_link_of_the_manual_has_its_target():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = page.read_text("utf-8")
        for file, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', text):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                slugs = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in slugs, (page.name, file, anchor)


def test_the_readme_shows_the_table_that_is_computed(reproduced):
    def numbers(text):
        rows = [line for line in text.splitlines() if re.match(r"\| \d", line)]
        return [float(number) for number in re.findall(r"[\d.]+", "".join(rows))]

    computed = numbers((reproduced[0] / "table-1.md").read_text("utf-8"))
    assert len(computed) == 65
    assert numbers((ROOT / "README.md").read_text("utf-8")) == pytest.approx(computed, rel=1e-3)


def test_the_citation_names_this_version():
    assert f"\nversion: {rayscan.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
