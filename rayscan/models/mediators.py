"""Mediators: a boson X that decays to e⁺e⁻ and to neutrinos, and is made by inverse decays."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from rayscan.common.errors import InputError
from rayscan.common.names import resolve
from rayscan.models.constants import ALPHA, HBAR, M_ELECTRON
from rayscan.models.parameters import Parameter, Value
from rayscan.models.species import shown


class Kind(NamedTuple):
    """How a mediator couples. One without a `highest_g` takes a lifetime in place of g."""

    degrees_of_freedom: int
    description: str
    highest_g: float | None = None
    electrons: float = 0.0
    """Its vector coupling to electrons, squared, over g²"""
    neutrinos: float = 0.0
    """Its width to neutrinos of all flavours, over g² m"""


_CHARGE_SQUARED = 4 * math.pi * ALPHA
KINDS = {
    "dark-photon": Kind(3, "g is the kinetic mixing ε", 1e-2, _CHARGE_SQUARED),
    "b-l": Kind(3, "gauged B − L, with Majorana neutrinos", 1e-5, 1.0, 3 / (24 * math.pi)),
    "mu-tau": Kind(
        3, "gauged Lμ − Lτ, with ε = g/70", 1e-3, _CHARGE_SQUARED / 70**2, 2 / (24 * math.pi)
    ),
    "majoron": Kind(1, "a scalar that couples to neutrinos alone", 1e-5, 0.0, 3 / (16 * math.pi)),
    "vector": Kind(3, "any vector, by lifetime and branching_nu"),
    "real-scalar": Kind(1, "any scalar, by lifetime and branching_nu"),
}

T_INITIAL = 150.0  # MeV: the Tγ at which a mediator has its `initial` temperature

# Muons would open at 211 MeV, and a mediator must be gone before recombination.
MASS = Parameter(
    "mass", 1e-4, 200, "MeV", long_name="mediator mass", logarithmic=True, bend=0.7, soft=True
)
LIGHTEST_WITH_ELECTRONS = 2.0  # MeV
G = Parameter("g", 0, 1, long_name="mediator coupling", logarithmic=True, bend=0.7, soft=True)
LIFETIME = Parameter(
    "lifetime",
    1e-18,
    1e11,
    "s",
    long_name="mediator lifetime",
    logarithmic=True,
    bend=1.4,
    soft=True,
)
BRANCHING_NU = Parameter(
    "branching_nu",
    0,
    1,
    long_name="share of the mediator's decays that give neutrinos",
    bend=0.4,
    natural_ends=(0.0, 1.0),
)
INITIAL = Parameter(
    "initial",
    0,
    2,
    long_name="temperature of the mediator over that of the photons, at 150 MeV",
    bend=0.25,
    natural_ends=(0.0,),
)

FLAGS = {
    "late-decay": "The mediator decays to e⁺e⁻ after 10⁴ s. Photodisintegration and distortions "
    "of the CMB are left out, so true limits are stronger.",
    "hard-neutrinos": "The mediator's decays give neutrinos far above their temperature. Their "
    "spectrum is taken as thermal, so the weak rates are rough.",
}
"""Approximations that fail at some points. The n-th is bit n of a point's `flags`."""
_LATE = 1e4  # s
_HARD_MASS, _HARD_SHARE = 3.6, 0.01  # above this [MeV], a decay's antineutrino can convert a proton


def flag_names(flags: int) -> list[str]:
    """The names of the bits that are set."""
    return [name for bit, name in enumerate(FLAGS) if flags >> bit & 1]


def flags_of(mediator: "Mediator", hard_share: float) -> int:
    """A point's `flags`, if late decays far above Tν gave this share of the neutrinos' energy."""
    electrons, neutrinos = mediator.widths()
    late = electrons > 0 and HBAR / (electrons + neutrinos) > _LATE * (1 + 1e-12)
    hard = neutrinos > 0 and float(mediator.mass) > _HARD_MASS and hard_share > _HARD_SHARE
    return late | hard << 1


@dataclass(frozen=True)
class Mediator:
    """A boson of this `mass` [MeV], whose distribution in momentum need not be thermal.

    The kinds dark-photon, b-l, mu-tau and majoron take the coupling `g`. The kinds vector and
    real-scalar take a `lifetime` [s], and the share `branching_nu` of decays to neutrinos (0 by
    default); the rest give e⁺e⁻. At Tγ = 150 MeV it has the temperature `initial` × Tγ, so that 0
    is freeze-in. A name in place of a number makes a parameter.
    """

    kind: str
    mass: Value
    g: Value | None = None
    lifetime: Value | None = None
    branching_nu: Value | None = None
    initial: Value = 0.0

    def __post_init__(self) -> None:
        self.__dict__["kind"] = resolve(self.kind, KINDS, "kind of mediator")
        places = {place.name: place for place in self.places}
        if "branching_nu" in places and self.branching_nu is None:
            self.__dict__["branching_nu"] = 0.0
        for name in ("g", "lifetime", "branching_nu"):
            if (getattr(self, name) is None) == (name in places):
                mend = "Add" if name in places else "Leave out"
                raise InputError(
                    f"A {self.kind} mediator takes {', '.join(places)}. {mend} {name}."
                )
        for name, place in places.items():
            value = place.number_or_name(getattr(self, name))
            self.__dict__[name] = value if isinstance(value, str) else place.check_one(value)

    @property
    def places(self) -> tuple[Parameter, ...]:
        """Its numbers, each under the name of its field."""
        kind = KINDS[self.kind]
        mass = replace(MASS, low=LIGHTEST_WITH_ELECTRONS) if kind.electrons else MASS
        if kind.highest_g is None:
            return mass, LIFETIME, BRANCHING_NU, INITIAL
        return mass, replace(G, high=kind.highest_g), INITIAL

    @property
    def decays_to_neutrinos(self) -> bool:
        """Whether it does for some value of its parameters."""
        return bool(KINDS[self.kind].neutrinos or self.branching_nu)

    def widths(self) -> tuple[float, float]:
        """Γ [MeV] at rest to e⁺e⁻, and to all neutrinos. It needs numbers, not names."""
        kind, mass = KINDS[self.kind], float(self.mass)
        if self.g is None:
            total, share = HBAR / float(self.lifetime or 0), float(self.branching_nu or 0)
            return (1 - share) * total, share * total
        threshold = (2 * M_ELECTRON / mass) ** 2
        to_pairs = math.sqrt(max(1 - threshold, 0)) * (1 + threshold / 2) / (12 * math.pi)
        strength = float(self.g) ** 2 * mass
        return strength * kind.electrons * to_pairs, strength * kind.neutrinos

    def out_of_range(self) -> str | None:
        """Why rayscan cannot solve for these numbers, if it cannot."""
        for place in self.places:
            if not place.low <= getattr(self, place.name) <= place.high:
                return f"a {self.kind} mediator's {place.name} is supported {place.span}"
        electrons, neutrinos = self.widths()
        if electrons > 0 and float(self.mass) < LIGHTEST_WITH_ELECTRONS:
            return f"a mediator that decays to e⁺e⁻ needs {LIGHTEST_WITH_ELECTRONS:g} MeV or more"
        if (electrons + neutrinos) * LIFETIME.high < HBAR * (1 - 1e-12):
            return f"the mediator lives over {LIFETIME.high:g} s, and is not gone at recombination"
        return None

    def __str__(self) -> str:
        values = {place.name: getattr(self, place.name) for place in self.places}
        numbers = ", ".join(f"{name}={shown(value)}" for name, value in values.items() if value)
        return f"{self.kind} mediator ({numbers})"
