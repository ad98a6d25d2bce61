"""Joint CMB and BBN limits on light dark sectors, after arXiv:2109.03246.

The public interface is what `__all__` names, and the accessor `ds.rayscan` of an opened scan.
Each name is imported when it is first used, so that importing rayscan costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rayscan import registration
from rayscan._version import __version__
from rayscan.errors import InputError, RayscanError, RayscanWarning

if TYPE_CHECKING:
    from rayscan import curves, plots, relic
    from rayscan.background.gas import bessel_series
    from rayscan.background.n_eff import instantaneous_n_eff
    from rayscan.models import DarkSector, Species, dark_photon
    from rayscan.paper import reproduce
    from rayscan.predictions.details import error_budget, history
    from rayscan.predictions.points import predict
    from rayscan.scans.files import read_models
    from rayscan.scans.launch import resume, scan
    from rayscan.scans.opening import open_scan

__all__ = [
    "DarkSector",
    "InputError",
    "RayscanError",
    "RayscanWarning",
    "Species",
    "__version__",
    "bessel_series",
    "curves",
    "dark_photon",
    "error_budget",
    "history",
    "instantaneous_n_eff",
    "open_scan",
    "plots",
    "predict",
    "read_models",
    "relic",
    "reproduce",
    "resume",
    "scan",
]

_HOMES = {
    "background.gas": ("bessel_series",),
    "background.n_eff": ("instantaneous_n_eff",),
    "models": ("DarkSector", "Species", "dark_photon"),
    "paper": ("reproduce",),
    "predictions.details": ("error_budget", "history"),
    "predictions.points": ("predict",),
    "scans.files": ("read_models",),
    "scans.launch": ("resume", "scan"),
    "scans.opening": ("open_scan",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rayscan' has no attribute {name!r}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"rayscan.{module}"), name)
    return importlib.import_module(f"rayscan.{name}")


def __dir__() -> list[str]:
    return __all__


registration.register_accessor()
