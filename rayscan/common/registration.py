"""Gives xarray's datasets `.rayscan`, whichever of the two packages is imported first.

Importing xarray here would make `import rayscan` and `rayscan --help` five times slower.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


def register_accessor() -> None:
    """Register the accessor now if xarray is loaded, and otherwise as soon as it is."""
    xarray: Any = sys.modules.get("xarray")
    if xarray is None:
        sys.meta_path.insert(0, _XarrayFinder())
    elif not hasattr(xarray.Dataset, "rayscan"):
        xarray.register_dataset_accessor("rayscan")(_accessor)


def _accessor(dataset: Any) -> Any:
    from rayscan.analysis.accessor import ScanAccessor

    return ScanAccessor(dataset)


class _XarrayFinder:
    """Finds xarray as Python would, and has its loader register the accessor afterwards."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name, path, target) if name == "xarray" else None
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                register_accessor()

            spec.loader.exec_module = execute_and_register
        return spec
