"""Install rayscan into clean environments, and scan two planes on Ray outside the checkout.

    python scripts/check_install.py                     # the wheel, with the pinned versions
    python scripts/check_install.py --source wheel sdist git --python python3.11 python3.13 --newest

`git` installs the last commit.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
UV = sys.executable, "-m", "uv", "--quiet"
PACKAGES = ("rayscan", "rayscan_engine", "rayscan_stores")


def run(*command: object, **options: object) -> str:
    return subprocess.check_output(list(map(str, command)), text=True, **options)


def check(python: str, source: object, pins: list[object]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        programs = folder / "venv" / "bin"
        run(*UV, "venv", "--python", python, folder / "venv")
        run(*UV, "pip", "install", "--python", programs / "python", *pins, source)
        (installed,) = folder.glob("venv/lib/*/site-packages")
        assert all((installed / package / "py.typed").exists() for package in PACKAGES)
        assert not any((installed / stray).exists() for stray in ("engine", "stores", "tests"))

        def rayscan(*arguments: object) -> str:
            environment = os.environ | {"RAYSCAN_CACHE_DIR": str(folder / "cache")}
            environment.pop("RAY_ADDRESS", None)
            return run(programs / "rayscan", *arguments, cwd=folder, env=environment)

        rayscan("init", "scan.toml")
        rayscan("scan", "scan.zarr", "--config", "scan.toml")
        rayscan("plot", "regions", "scan.zarr", "-o", "regions.png")
        assert "nacre2" in rayscan("list")
        assert "XENON1T" in rayscan("curves", "list")
        limit = json.loads(rayscan("limits", "scan.zarr", "--format", "json"))[0]["m_chi_min"]
        assert abs(limit / 7.886 - 1) < 0.005, limit  # tests/reference/limits.csv

        plane = "--config", ROOT / "examples" / "dark-photon.toml", "--data", "planck+bbn"
        rayscan("scan", "plane.zarr", *plane, "--set", "epsilon=1e-9:1e-7")
        mass, *_ = json.loads(rayscan("intervals", "plane.zarr", "--level=6.18", "--format=json"))
        assert abs(mass["low"] / 9.12 - 1) < 0.01, mass  # the limit of a thermal vector


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--source", nargs="+", choices=["wheel", "sdist", "git"], default=["wheel"])
    parser.add_argument("--python", nargs="+", default=[sys.executable])
    parser.add_argument("--newest", action="store_true", help="ignore constraints.txt")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as dist:
        run(
            sys.executable,
            "-m",
            "build",
            "--installer=uv",
            "-o",
            dist,
            ROOT,
            stderr=subprocess.STDOUT,
        )
        sources = {
            "wheel": next(Path(dist).glob("*.whl")),
            "sdist": next(Path(dist).glob("*.tar.gz")),
            "git": f"rayscan @ git+{ROOT.as_uri()}",
        }
        pins = [] if options.newest else ["-c", ROOT / "constraints.txt"]
        for python, source in itertools.product(options.python, options.source):
            check(python, sources[source], pins)
            print(f"{source} on {run(python, '--version').strip()}: ok")


if __name__ == "__main__":
    main()
