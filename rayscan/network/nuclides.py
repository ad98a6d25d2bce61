"""The nuclides and reactions of data/network.toml."""

import tomllib
from dataclasses import dataclass

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.common.folders import DATA_FOLDER
from rayscan.models.constants import HBAR_C, M_ATOMIC_UNIT, M_ELECTRON

PHOTON = "γ"


@dataclass(frozen=True)
class Nuclide:
    """A nucleus, with the mass excess [keV] of its atom."""

    name: str
    nucleons: int
    charge: int
    spin: float
    mass_excess: float

    @property
    def atomic_mass(self) -> float:
        """[MeV]"""
        return self.nucleons * M_ATOMIC_UNIT + self.mass_excess / 1000

    def log_quantum_density(self, temperature: Floats) -> Floats:
        """ln n [1/cm³] in equilibrium at T [MeV], but for terms that cancel in every reaction."""
        mass = self.atomic_mass - self.charge * M_ELECTRON
        states = (2 * self.spin + 1) * (mass * temperature / (2 * np.pi * HBAR_C**2)) ** 1.5
        return np.log(states) - self.mass_excess / 1000 / temperature


@dataclass(frozen=True)
class Reaction:
    """Two nuclei that become two others, or one and a photon."""

    key: str
    reactants: list[str]
    products: list[str]
    pair_emission: float = 1.0

    @property
    def label(self) -> str:
        """As nuclear physicists write it: d(p,γ)³He."""
        target, projectile, ejectile, residue = *self.reactants, *self.products
        return f"{target}({projectile},{ejectile}){residue}"

    def equilibrium_constant(self, temperature: Floats) -> Floats:
        """The reverse rate over the forward one at T [MeV], by detailed balance."""

        def side(names: list[str]) -> Floats:
            nuclei = [NUCLIDES[name] for name in names if name != PHOTON]
            return np.sum([nucleus.log_quantum_density(temperature) for nucleus in nuclei], axis=0)

        return np.exp(side(self.reactants) - side(self.products))


_NETWORK = tomllib.loads((DATA_FOLDER / "network.toml").read_text("utf-8"))
NUCLIDES = {entry["name"]: Nuclide(**entry) for entry in _NETWORK["nuclides"]}
REACTIONS = tuple(Reaction(**entry) for entry in _NETWORK["reactions"])
INDEX = {name: index for index, name in enumerate([*NUCLIDES, PHOTON])}
