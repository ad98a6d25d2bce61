"""Write released.zip and released.json. Only rayscan 0.1.0 (commit 207c000) may run this:

    CHECKOUT/.venv/bin/python tests/promises/record.py CHECKOUT

An existing released.zip is kept, so a step can be added to the program without new stores.
format-1.zarr.zip was written during the development of that release. Never rewrite either.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
sys.path.insert(0, str(FOLDER.parent))

import rayscan  # noqa: E402
from promises import program  # noqa: E402

OWN_DATA = """
[data.own]
observables = ["y_p", "d_h"]
mean = [0.2458, 2.51e-5]
sigma = [0.003, 0.04e-5]
correlation = [[1, 0.1], [0.1, 1]]
reference = "Nobody's"
"""
FINISHED = f"""
targets = ["planck+bbn"]
depth = 2

[[model]]
species = [{{ spin = "dirac" }}, {{ spin = "vector", mass_ratio = 3 }}]

[[model]]
name = "ν-philic"
species = [{{ spin = "majorana", coupling = "neutrinos" }}]
targets = ["planck+own"]

[axes]
m_chi = [2, 100]
delta_n_nu = [0, 4]
{OWN_DATA}"""

# The kill tears a commit: its chunks have landed, and its root metadata are half written.
KILLED_SCAN = """
import os, signal, rayscan
from rayscan.scans import runner
from rayscan_stores import durable

def write_or_die(file, content, write=durable.write_file):
    if file.parts[-2:] == ("killed.zarr", "zarr.json") and len(commits) == 4:
        file.with_suffix(".json.partial").write_bytes(content[:1000])
        os.kill(os.getpid(), signal.SIGKILL)
    write(file, content)
    commits.extend([file] * (file.parts[-2:] == ("killed.zarr", "zarr.json")))

commits, runner._COMMIT_SECONDS, durable.write_file = [], 0, write_or_die
config = {"model": [rayscan.dark_photon("majorana", 1)], "axes": {"m_chi": [3, 100]}}
rayscan.scan("killed.zarr", config, data="planck+bbn", depth=2, rates="nacre2", workers=0)
"""


def write_files(checkout):
    """Stores and scan files, in the current folder."""
    for name in ("examples/sabti", "examples/two-mediators", "rayscan/data/template"):
        shutil.copy(checkout / f"{name}.toml", ".")
    Path("own.toml").write_text(OWN_DATA, "utf-8")
    Path("finished.toml").write_text(FINISHED, "utf-8")
    Path("my.csv").write_text("m_chi [MeV], sigma_e [cm2]\n5, 2e-39\n50, 4e-41\n")
    rayscan.scan("finished.zarr", "finished.toml", **program.HERE)
    assert subprocess.run([sys.executable, "-c", KILLED_SCAN]).returncode == -9
    program.run("reproduce results --depth 0 --workers 0")
    for image in Path("results").glob("*.p[dn][fg]"):
        image.write_bytes(b"")  # they are large, and only ever overwritten


def main(checkout):
    assert Path(rayscan.__file__).is_relative_to(checkout)
    if not (FOLDER / "released.zip").exists():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            write_files(checkout)
            with zipfile.ZipFile(FOLDER / "released.zip", "w", zipfile.ZIP_DEFLATED) as archive:
                for file in sorted(filter(Path.is_file, Path().rglob("*"))):
                    archive.write(file)
    lines = []
    for name in program.STEPS:
        with tempfile.TemporaryDirectory() as folder:
            got = program.run_step(name, folder)
        parts = (
            f"{json.dumps(key)}: {json.dumps(x, ensure_ascii=False)}" for key, x in got.items()
        )
        lines.append(f'"{name}": {{\n  ' + ",\n  ".join(parts) + "\n}")
    (FOLDER / "released.json").write_text("{" + ",\n".join(lines) + "}\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
