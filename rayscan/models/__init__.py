"""Dark sectors, their parameters, and the constants of nature."""

# Pickles name the classes by this module.
from rayscan.models.sectors import DarkSector
from rayscan.models.species import Species

__all__ = ["DarkSector", "Species"]
