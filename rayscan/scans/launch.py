"""Starting a scan, and taking one further."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from rayscan.common.arguments import given
from rayscan.common.errors import InputError
from rayscan.common.names import fold
from rayscan.common.paths import PathLike, user_path
from rayscan.scans.feasibility import check_runnable, warn_of_dummy_mass
from rayscan.scans.files import Config, read_settings, source_name
from rayscan.scans.opening import open_scan, verify
from rayscan.scans.provenance import physics_identity
from rayscan.scans.record import (
    NEEDS_ALL_ERRORS,
    Record,
    empty_scan,
    store_errors,
    stored_predictions,
)
from rayscan.scans.resources import DEFAULT_TIMEOUT, Resources
from rayscan.scans.runner import run
from rayscan.scans.settings import Settings
from rayscan_stores import create, read_attributes


def scan(
    store: PathLike,
    config: Config,
    *,
    data: str | Iterable[str] | None = None,
    axes: Mapping[str, Any] | None = None,
    depth: int | None = None,
    tolerance: float | None = None,
    rates: str | None = None,
    network: str | None = None,
    tau_n: float | None = None,
    sigma_tau_n: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = True,
) -> xr.Dataset:
    """Scan into a new store, and open it.

    `config` is a scan file, the mapping that it would parse to, or one or more models. `data` (the
    targets), the values or ranges in `axes`, `depth` or `tolerance`, `rates`, `network`, `tau_n`
    and `sigma_tau_n` take the place of what it says.

    `workers` Ray actors do the work: by default one for each CPU, and with 0 this process.
    `address` joins a Ray cluster. The scan gives up after `timeout` seconds without any worker.
    Ctrl-C and SIGTERM commit what is finished, and then raise KeyboardInterrupt.
    """
    resources = Resources(workers, address, timeout, progress)
    store, settings = user_path(store), read_settings(config)
    physics = given(rates=rates, network=network, tau_n=tau_n, sigma_tau_n=sigma_tau_n)
    changes = given(targets=data, physics=dict(settings.physics) | physics)
    if axes:
        kept = {name: x for name, x in settings.axes.items() if fold(name) not in map(fold, axes)}
        changes["axes"] = kept | dict(axes)
    if depth is not None or tolerance is not None:
        changes |= {"depth": depth, "tolerance": tolerance}
    settings = settings.changed(**changes)
    check_runnable(settings, source_name(config))
    warn_of_dummy_mass(settings)
    points = dict.fromkeys(settings.models, 0)
    record = Record(settings, physics_identity(settings.physics), [], points, [])
    with store_errors():
        create(store, empty_scan(record))
        run(store, resources)
    return open_scan(store)


def resume(
    store: PathLike,
    *,
    depth: int | None = None,
    tolerance: float | None = None,
    data: str | Iterable[str] = (),
    config: Config | None = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = True,
) -> xr.Dataset:
    """Finish the scan in a store, and open it. No stored point is computed again.

    A greater `depth` or a smaller `tolerance` refines further, and so does `data`, which adds
    targets. `config` may define data sets for those. The other arguments are those of `scan`.
    """
    resources = Resources(workers, address, timeout, progress)
    store = user_path(store)
    targets = [data] if isinstance(data, str) else list(data)
    extra = None if config is None else read_settings(config)

    def amend(settings: Settings) -> Settings:
        return _extended(_deepened(settings, depth, tolerance), targets, extra)

    with store_errors():
        record = Record.read(read_attributes(store))
        if amend(record.settings) != record.settings or len(record.finished) < len(record.points):
            run(store, resources, amend)
        else:
            verify(store)
    return open_scan(store)


def _deepened(stored: Settings, depth: int | None, tolerance: float | None) -> Settings:
    settings = stored.changed(**given(depth=depth, tolerance=tolerance))
    if (settings.depth or 0) < (stored.depth or 0):
        raise InputError(
            f"The scan has depth {stored.depth} already, and points are never removed. Give a "
            "greater depth, or none."
        )
    if stored.tolerance and (settings.tolerance or 0) > stored.tolerance:
        raise InputError(
            f"The scan has the tolerance {stored.tolerance:g} already, and points are never "
            "removed. Give a smaller tolerance, or none."
        )
    return settings


def _extended(stored: Settings, targets: list[str], extra: Settings | None) -> Settings:
    """The stored settings with more targets or data. Nothing in them may change."""
    settings = stored
    if extra is not None:
        _check_agreement(stored, extra)
        known = set(map(fold, stored.measurements))
        new = {name: data for name, data in extra.data.items() if fold(name) not in known}
        settings = settings.changed(data=stored.data | new)
        if not targets and "targets" in extra.model_fields_set:
            targets = list(extra.targets)
    wanted = settings.changed(targets=[*stored.targets, *targets]).targets_of()
    settings = settings.changed(targets=[*stored.targets, *wanted[len(stored.targets_of()) :]])
    check_runnable(settings)
    if stored_predictions(settings).keys() != stored_predictions(stored).keys():
        raise InputError(NEEDS_ALL_ERRORS)
    return settings


def _check_agreement(stored: Settings, extra: Settings) -> None:
    given = {"model", "refine", "axes", "nodes", "levels", "physics"} & extra.model_fields_set
    differing = [key for key in sorted(given) if getattr(extra, key) != getattr(stored, key)]
    known = {fold(name): data for name, data in stored.measurements.items()}
    differing += [
        f"data.{name}" for name, data in extra.data.items() if known.get(fold(name), data) != data
    ]
    if differing:
        raise InputError(
            f"The store was made with other settings for {', '.join(differing)}. Give new data "
            "sets new names, and scan other models, axes or physics into a new store."
        )
