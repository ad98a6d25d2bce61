"""Starting a scan, and taking one further."""

from collections.abc import Iterable

import xarray as xr

from rayscan.common.arguments import given
from rayscan.common.errors import InputError
from rayscan.common.names import fold
from rayscan.common.paths import PathLike
from rayscan.scans.files import Config, read_settings, source_name
from rayscan.scans.opening import open_scan, verify
from rayscan.scans.provenance import physics_identity
from rayscan.scans.record import Record, empty_scan, store_errors
from rayscan.scans.runner import DEFAULT_TIMEOUT, Resources, run
from rayscan.scans.settings import Settings
from rayscan_stores import create, read_attributes


def scan(
    store: PathLike,
    config: Config,
    *,
    data: str | Iterable[str] | None = None,
    depth: int | None = None,
    rates: str | None = None,
    tau_n: float | None = None,
    sigma_tau_n: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = True,
) -> xr.Dataset:
    """Scan into a new store, and open it.

    `config` is a scan file, the mapping that it would parse to, or one or more models. `data` (the
    targets), `depth`, `rates`, `tau_n` and `sigma_tau_n` take the place of what it says.

    `workers` Ray actors do the work: by default one for each CPU, and with 0 this process.
    `address` joins a Ray cluster. The scan gives up after `timeout` seconds without any worker.
    Ctrl-C and SIGTERM commit what is finished, and then raise KeyboardInterrupt.
    """
    resources = Resources(workers, address, timeout, progress)
    settings = read_settings(config)
    physics = dict(settings.physics) | given(rates=rates, tau_n=tau_n, sigma_tau_n=sigma_tau_n)
    settings = settings.changed(physics=physics, **given(targets=data, depth=depth))
    settings.check_runnable(source_name(config))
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
    data: str | Iterable[str] = (),
    config: Config | None = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = True,
) -> xr.Dataset:
    """Finish the scan in a store, and open it. No stored point is computed again.

    A greater `depth` refines further, and so does `data`, which adds targets. `config` may define
    data sets for those. The other arguments are those of `scan`.
    """
    resources = Resources(workers, address, timeout, progress)
    targets = [data] if isinstance(data, str) else list(data)
    extra = None if config is None else read_settings(config)

    def amend(settings: Settings) -> Settings:
        return _extended(settings, depth, targets, extra)

    with store_errors():
        record = Record.read(read_attributes(store))
        if amend(record.settings) != record.settings or len(record.finished) < len(record.points):
            run(store, resources, amend)
        else:
            verify(open_scan(store))
    return open_scan(store)


def _extended(
    stored: Settings, depth: int | None, targets: list[str], extra: Settings | None
) -> Settings:
    """The stored settings with more depth, targets or data. Nothing in them may change."""
    settings = stored.changed(**given(depth=depth))
    if settings.depth < stored.depth:
        raise InputError(
            f"The scan has depth {stored.depth} already, and points are never removed. Give a "
            "greater depth, or none."
        )
    if extra is not None:
        _check_agreement(stored, extra)
        known = set(map(fold, stored.measurements))
        new = {name: data for name, data in extra.data.items() if fold(name) not in known}
        settings = settings.changed(data=stored.data | new)
        if not targets and "targets" in extra.model_fields_set:
            targets = list(extra.targets)
    wanted = settings.changed(targets=[*stored.targets, *targets]).targets_of()
    settings = settings.changed(targets=[*stored.targets, *wanted[len(stored.targets_of()) :]])
    settings.check_runnable()
    return settings


def _check_agreement(stored: Settings, extra: Settings) -> None:
    given = {"model", "axes", "physics"} & extra.model_fields_set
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
