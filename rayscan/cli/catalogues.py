"""Commands that need neither a store nor a point: what is built in, relic lines and curves."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import rayscan
from rayscan.cli import options as o
from rayscan.models.species import SPINS

commands = Typer()
curve_commands = Typer(help="Other people's experimental curves.", no_args_is_help=True)


@commands.command("list")
def list_built_ins(format: o.Format = "text") -> None:
    """List the spins, data sets and rate sets, with references."""
    from rayscan.likelihood.measurements import built_in
    from rayscan.network.rate_sets import RATE_SETS, describe_rate_set
    from rayscan.reports.formats import plain_report

    entries = [
        *(("spin", name, spin.description) for name, spin in SPINS.items()),
        *(("data set", name, data.reference) for name, data in built_in().items()),
        *(("rate set", name, describe_rate_set(name)) for name in RATE_SETS),
    ]
    records = [dict(zip(("kind", "name", "about"), entry, strict=True)) for entry in entries]
    o.show(plain_report(records), format)


@commands.command()
def relic(
    m_chi: Annotated[
        list[float] | None, Option(help="[MeV]. May be repeated.  [default: 1 to 150]")
    ] = None,
    mass_ratio: Annotated[float, Option(help="m_A' / m_chi, from 2.5 to 30.")] = 3.0,
    format: o.Format = "text",
) -> None:
    """Print the relic and thermalisation lines as cross sections."""
    from rayscan.reports.formats import plain_report

    records = rayscan.relic.lines(m_chi, mass_ratio).to_dataframe().reset_index().to_dict("records")
    note = f"m_chi is in MeV and the lines are σ̄_e in cm², for mass ratio {mass_ratio:g}."
    o.show(plain_report(records, [note]), format)


@curve_commands.command("list")
def list_curves(format: o.Format = "text") -> None:
    """List the catalogue. As json or csv, it has the addresses and checksums too."""
    from rayscan.reports.formats import Report

    records = [asdict(source) for source in rayscan.curves.catalogue()]
    shown = ["name", "use", "licence", "citation"]
    rows = [shown, *([record[key] for key in shown] for record in records)]
    o.show(Report(records, rows), format)


@curve_commands.command()
def fetch(
    directory: Annotated[Path | None, Argument(help="[default: rayscan's cache folder]")] = None,
    mirror: Annotated[str | None, Option(help="An address that serves the same files.")] = None,
) -> None:
    """Download the catalogue's files, and verify their checksums."""
    print(rayscan.curves.fetch(directory, mirror=mirror))
