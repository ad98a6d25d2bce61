"""Check that the real CLASS takes rayscan's helium from a table of `rayscan bbn-table`.

It needs `pip install classy`, which compiles for minutes, and so is not part of the tests.
"""

import os
import sys
import tempfile
from pathlib import Path

import classy

import rayscan
from rayscan.likelihood.helium import mass_fraction

TOLERANCE = 1e-4
MODELS = [
    (rayscan.DarkSector(), {}),
    (rayscan.dark_photon("dirac"), {"m_chi": 5.0}),
    (rayscan.DarkSector([rayscan.Species("majorana", coupling="neutrinos")]), {"m_chi": 3.0}),
    (rayscan.DarkSector(mediator=rayscan.Mediator("dark-photon", mass=3, g=1e-9)), {}),
]
POINTS = [(0.0, 0.02237), (0.4, 0.0211), (-1.3, 0.0305), (2.7, 0.0155)]  # ΔNν and Ω_b h²


def helium_of_class(table: Path, n_eff: float, omega_b_h2: float) -> float:
    """CLASS appends the name of the file to its own folder."""
    name = "/" + os.path.relpath(table, Path(classy.__file__).resolve().parent)
    cosmology = classy.Class()
    cosmology.set({"omega_b": omega_b_h2, "N_ur": n_eff, "YHe": "BBN", "sBBN file": name})
    cosmology.compute(["thermodynamics"])
    return cosmology.get_current_derived_parameters(["YHe"])["YHe"]


def main() -> None:
    errors = []
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder).resolve() / "table.dat"
        for model, parameters in MODELS:
            rayscan.write_bbn_table(table, model, "class", **parameters)
            for delta_n_nu, omega in POINTS:
                ours = rayscan.predict(model, delta_n_nu=delta_n_nu, omega_b_h2=omega, **parameters)
                theirs = helium_of_class(table, ours.n_eff.item(), omega)
                errors.append(theirs / mass_fraction(ours.y_p.item()) - 1)
                print(
                    f"{model.name:40} N_eff {ours.n_eff:.3f}  YHe {theirs:.6f}  {errors[-1]:+.1e}"
                )
    if not all(abs(error) < TOLERANCE for error in errors):
        sys.exit(f"CLASS differs from rayscan by more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
