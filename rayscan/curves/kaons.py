"""The kinetic mixing that a limit on K⁺ → π⁺ + nothing visible stands for. Masses are in MeV."""

import numpy as np

from rayscan.common.arrays import Floats
from rayscan.models.constants import ALPHA, HBAR

# PDG 2020
M_KAON = 493.677
M_PION = 139.57039
KAON_WIDTH = HBAR / 1.2380e-8


def kaon_mixing(branching_ratio: Floats, m_a: Floats) -> Floats:
    """The ε at which K⁺ → π⁺A′ has this branching ratio, after arXiv:0808.2459.

    Γ = α ε² mA′² W² 4p³ / (2⁹ π⁴ m_K⁴), with the pion's momentum p and the form factor
    W² = 10⁻¹² (3 + 6 mA′²/m_K²).
    """
    pion_energy = (M_KAON**2 + M_PION**2 - m_a**2) / (2 * M_KAON)
    momentum = np.sqrt(pion_energy**2 - M_PION**2)
    form_factor = 1e-12 * (3 + 6 * (m_a / M_KAON) ** 2)
    width = ALPHA * m_a**2 * form_factor * 4 * momentum**3 / (2**9 * np.pi**4 * M_KAON**4)
    return np.sqrt(branching_ratio * KAON_WIDTH / width)
