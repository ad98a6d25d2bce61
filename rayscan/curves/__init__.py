"""Other people's curves in the (mχ, σ̄_e) plane: the catalogue, its files, and users' overlays."""

from rayscan.curves.curve import Curve
from rayscan.curves.download import fetch
from rayscan.curves.overlay import read_overlay
from rayscan.curves.sources import catalogue

__all__ = ["Curve", "catalogue", "fetch", "read_overlay"]
