"""The command that writes a table for Boltzmann codes."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import rayscan
from rayscan.cli.points import Point, takes_point

commands = Typer()


@commands.command()
@partial(takes_point, without=("delta_n_nu", "omega_b_h2", "eta10"), spin="none")
def bbn_table(
    point: Point,
    output: Annotated[Path, Option("--output", "-o", help="The file to write.")],
    format: Annotated[str, Option(help="camb, which MontePython reads too, or class.")] = "camb",
) -> None:
    """Write a BBN table for CAMB, MontePython or CLASS.

    It has helium and D/H by baryon density and N_eff. Without a model it is for standard cosmology.
    """
    rayscan.write_bbn_table(output, point.model, format, **point.options)
