"""Seeded points across the whole range of couplings, for the tests and for scripts/validate.py."""

import math

import numpy as np

from rayscan import DarkSector, Mediator, Species
from rayscan.models import domain
from rayscan.models.constants import G_NEWTON, HBAR, OMEGA_B_H2
from rayscan.models.mediators import INITIAL, KINDS, LIFETIME
from rayscan.models.species import COUPLINGS, SPINS, WAVES
from rayscan.predictions.nucleosynthesis import observed_once
from rayscan.predictions.physics import Physics
from rayscan.predictions.solver import Solver, SolverError

TOLERANCES = {"n_eff": 5e-4, "y_p": 3e-4, "d_h": 5e-4, "he3_h": 1e-3, "li7_h": 3e-3}


def deviations(ours, known):
    """As the tolerances count them: relative, but for an N_eff below 3."""
    scale = {"n_eff": np.maximum(1, known["n_eff"] / 3)}
    return {x: np.max(abs(ours[x] - known[x]) / scale.get(x, known[x])) for x in TOLERANCES}


def coupled_points(count, seed=0):
    """Models, each with a point at which it is in range. Six in seven have a mediator."""
    random, found = np.random.default_rng(seed), []
    while len(found) < count:
        point = {
            "m_chi": _log_uniform(random, 0.01, 100),
            "delta_n_nu": random.choice([0, 0, random.uniform(-1, 1), random.uniform(0, 20)]),
        }
        model = _annihilating(random) if len(found) % 7 == 6 else _mediated(random)
        if not domain.out_of_range(model, point):
            found.append((model, point))
    return found


def _log_uniform(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _annihilating(random):
    spin, coupling, wave = (str(random.choice([*x])) for x in (SPINS, COUPLINGS, WAVES))
    return DarkSector([Species(spin, 1, coupling, _log_uniform(random, 1e-36, 1e-22), wave)])


def _mediated(random):
    kind = str(random.choice([*KINDS]))
    branching = random.choice([0, 1, random.uniform()])
    to_electrons = KINDS[kind].electrons if KINDS[kind].highest_g else branching < 1
    mass = _log_uniform(random, 2 if to_electrons else 1e-4, 200)
    hubble = math.sqrt(8 * math.pi**3 * G_NEWTON / 90 * 10.75) * mass**2  # at Tγ = m
    # Most widths act out of equilibrium, where steps matter most, or make long-lived relics.
    width = hubble * _log_uniform(
        random, *random.choice([(1e-6, 1e16), (1e-6, 1e2), (1e-16, 1e-6)])
    )
    initial = random.choice([0, 0, random.uniform(0, INITIAL.high), _log_uniform(random, 1e-3, 1)])
    if highest := KINDS[kind].highest_g:
        g = highest * min(1, math.sqrt(width / sum(Mediator(kind, mass, g=highest).widths())))
        mediator = Mediator(kind, mass, g=g, initial=initial)
    else:
        lifetime = np.clip(HBAR / width, LIFETIME.low, LIFETIME.high)
        mediator = Mediator(kind, mass, None, lifetime, branching, initial)
    species = [Species(str(random.choice([*SPINS])))] if random.uniform() < 0.2 else []
    return DarkSector(species, mediator=mediator)


def halving_errors(points):
    """The `deviations` of each point from one with half the steps, or else why it has none."""
    errors, reasons, baryons = [], [], np.array([OMEGA_B_H2])
    for model, point in points:
        try:
            usual = Solver(model, Physics()).solve(point, baryons)
            finer = Solver(model, Physics(), usual.history.halvings + 1).solve(point, baryons)
        except domain.OutOfRangeError as error:
            reasons.append(f"out of range: {error}")
        except SolverError as error:
            reasons.append(f"failed: {error}")
        else:
            values = (observed_once(x.yields) | {"n_eff": x.n_eff} for x in (usual, finer))
            errors.append(deviations(*values))
    return errors, reasons
