"""The command for a thermal history of the user's own."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from rayscan.cli import options as o
from rayscan.common.arguments import given

commands = Typer()

History = Annotated[Path, Argument(help="A text table under a header.", show_default=False)]
XiNu = Annotated[float | None, Option(help="A lepton asymmetry, for the weak rates.  [default: 0]")]
LateEntropy = Annotated[
    float | None,
    Option(help="If a is not 1 today: the factor by which (aT)³ grows after the last row."),
]


@commands.command()
def abundances(
    history: History,
    omega_b_h2: o.OmegaBH2 = None,
    eta10: o.Eta10 = None,
    xi_nu: XiNu = None,
    late_entropy: LateEntropy = None,
    rates: o.Rates = None,
    network: o.Network = None,
    tau_n: o.TauN = None,
    sigma_tau_n: o.SigmaTauN = None,
    format: o.Format = "text",
) -> None:
    """Print the abundances and their errors for your own history.

    Its columns are t [s], T and T_nu [MeV] and a, and perhaps H [1/s] and mu_nu [MeV]. It covers at
    least T = 5 MeV to 1 keV, and a is 1 today.
    """
    from rayscan.predictions.abundances import solve_history
    from rayscan.reports.predictions import prediction_report

    physics = given(rates=rates, network=network, tau_n=tau_n, sigma_tau_n=sigma_tau_n)
    point = given(omega_b_h2=o.baryons(omega_b_h2, eta10), xi_nu=xi_nu, late_entropy=late_entropy)
    o.show(prediction_report(solve_history(history, **point, **physics)), format)
