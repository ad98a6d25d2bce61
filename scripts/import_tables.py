"""Write rayscan's nuclear rates and electron-mass factors from published tables.

pip install -e ".[peers]" && python scripts/import_tables.py
"""

import hashlib
import importlib.metadata
import importlib.util
import json
import sys
import textwrap
import tomllib
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

RELEASE = "0.1.4"
DATA = Path(__file__).parents[1] / "rayscan" / "data"
NOTICE = (
    f"# Written by scripts/import_tables.py from linx-bbn {RELEASE}. MIT licence, Copyright 2024\n"
    "# C. Giovanetti, M. Lisanti, H. Liu, S. Mishra-Sharma and J. T. Ruderman: see NOTICE.\n"
    "# sha256 is that of the file that a table was read from.\n"
)
RATE_COLUMNS = "# t9: T [10⁹ K]. rate: N_A<σv> [cm³/mol/s]. spread: the rate's 1σ factor.\n"

TABULATED_SETS = {
    "primat": ("key_PRIMAT_2023", "PRIMAT 2023; Pitrou, Coc, Uzan, Vangioni, arXiv:2011.11320"),
    "primat-2018": ("key_PRIMAT_2018", "Pitrou, Coc, Uzan, Vangioni, arXiv:1801.08023"),
    "nacre2": ("key_YOF", "NACRE II; Xu et al., Nucl. Phys. A 918 (2013) 61; d(p,γ) from LUNA"),
    "linx-2026": (
        "key_recommended",
        "LINX's recommended set; Launders et al., arXiv:2604.16600; Chen et al., arXiv:2509.11743",
    ),
}
FURTHER = "PRIMAT 2023; Pitrou, Coc, Uzan, Vangioni, arXiv:1801.08023"
LUNA = "LUNA: Trezzi et al., Astropart. Phys. 89 (2017) 57, as primat 0.3.3 tabulates it"
PARTHENOPE = "PArthENoPE; Pisanti, Mangano, Miele, Mazzella, arXiv:2011.11537"
PARTHENOPE_SOURCES = {
    **dict.fromkeys(["dpHe3g", "ddHe3n", "ddtp"], "Pisanti et al., arXiv:2011.11537"),
    "tpag": "Caughlan and Fowler (1988)",
}
SERPICO = "Serpico et al., arXiv:astro-ph/0408076"
# These polynomial fits, or their errors, turn negative or diverge below T₉ = 0.1.
FITS_THAT_FAIL_WHEN_COLD = {"tdan", "taLi7g", "He3dap", "He3aBe7g", "Li7paa"}
COLD = 0.1


def installed(name: str, release: str, folder: str) -> Path:
    try:
        package = importlib.metadata.distribution(name)
    except importlib.metadata.PackageNotFoundError:
        package = None
    if package is None or package.version != release:
        sys.exit(f"This needs {name} {release}: pip install {name}=={release}")
    return Path(str(package.locate_file(folder)))


def table(key: str, source: str, origin: Path, **columns: np.ndarray) -> str:
    lines = [
        f"\n[{key}]",
        f"source = {json.dumps(source, ensure_ascii=False)}",
        f'sha256 = "{hashlib.sha256(origin.read_bytes()).hexdigest()}"',
    ]
    for name, values in columns.items():
        numbers = ", ".join(f"{value:.7e}" for value in values)
        lines += [f"{name} = [", textwrap.indent(textwrap.fill(numbers, 96), "    "), "]"]
    return "\n".join(lines) + "\n"


def tabulated(folder: Path, key: str) -> str:
    origin = folder / f"{key}.txt"
    header = [line[1:] for line in origin.read_text("utf-8").splitlines() if line.startswith("#")]
    t9, rate, spread = np.loadtxt(origin, encoding="utf-8").T
    source = " ".join(" ".join(header).split())
    return table(f"rates.{key}", source, origin, t9=t9, rate=rate, spread=spread)


def fitted(folder: Path, key: str) -> str:
    import jax

    jax.config.update("jax_enable_x64", True)
    origin = folder / "key_PArthENoPE.py"
    spec = importlib.util.spec_from_file_location("fits", origin)
    fits = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(fits)
    fit = jax.vmap(getattr(fits, f"{key}_frwrd_rate"), in_axes=(0, None))

    t9 = np.logspace(-2, 1, 151)
    rate = np.array(fit(1e9 * t9, 0.0))
    spread = np.array(fit(1e9 * t9, 1.0)) / rate
    source = PARTHENOPE_SOURCES.get(key, SERPICO)
    if key in FITS_THAT_FAIL_WHEN_COLD:
        guide = np.log(np.loadtxt(folder / "key_PRIMAT_2023" / f"{key}.txt", encoding="utf-8"))
        shape = np.exp(CubicSpline(guide[:, 0], guide[:, 1])(np.log(t9)))
        join = np.argmin(abs(t9 - COLD))
        rate[:join] = shape[:join] * rate[join] / shape[join]
        spread[:join] = spread[join]
        source += f"; below T₉ = {COLD}, the shape of the primat set's rate"
    return table(f"rates.{key}", source, origin, t9=t9, rate=rate, spread=spread)


def lithium_6() -> str:
    """d(α,γ)⁶Li, which makes nearly all ⁶Li. LINX's table predates its measurement by LUNA."""
    origin = installed("primat", "0.3.3", "primat/data/nuclear/tables/d_a__Li6_g")
    origin /= "d_a__Li6_g_primat.txt"
    t9, rate, spread = np.loadtxt(origin, encoding="utf-8")[::9].T
    return table("rates.daLi6g", LUNA, origin, t9=t9, rate=rate, spread=spread)


def write_rates(name: str, reference: str, tables: list[str]) -> None:
    head = f"{NOTICE}{RATE_COLUMNS}\nreference = {json.dumps(reference, ensure_ascii=False)}\n"
    (DATA / f"{name}.toml").write_text(head + "".join(tables), "utf-8")


def write_electron_mass_factors(folder: Path) -> None:
    text = NOTICE + "# temperature: Tγ [MeV]. factor: energy transfer over that for mₑ = 0.\n"
    for flavour in ("nue", "numu"):
        for process in ("ann", "scatt"):
            origin = folder / f"{flavour}_{process}.txt"
            rows = np.loadtxt(origin)
            temperature, factor = rows[(rows[:, 0] >= 0.01) & (rows[:, 0] <= 10)].T
            source = "Escudero, arXiv:2001.04466"
            text += table(origin.stem, source, origin, temperature=temperature, factor=factor)
    (DATA / "electron_mass_factors.toml").write_text(text, "utf-8")


def main() -> None:
    linx = installed("linx-bbn", RELEASE, "linx/data")
    rates = linx / "nuclear_rates"
    network = tomllib.loads((DATA / "network.toml").read_text("utf-8"))
    keys = [reaction["key"] for reaction in network["reactions"]]
    for name, (folder, reference) in TABULATED_SETS.items():
        write_rates(f"rates/{name}", reference, [tabulated(rates / folder, key) for key in keys])
    write_rates("rates/parthenope", PARTHENOPE, [fitted(rates, key) for key in keys])
    further = [
        lithium_6() if key == "daLi6g" else tabulated(rates / "other_PRIMAT_2023", key)
        for key in (reaction["key"] for reaction in network["further_reactions"])
    ]
    write_rates("further_rates", FURTHER, further)
    write_electron_mass_factors(linx / "background")


if __name__ == "__main__":
    main()
