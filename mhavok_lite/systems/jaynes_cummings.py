"""A qubit on the x mode: H = (omega_q/2) σ_z + g (a_x σ_+ + a_x† σ_-), with jumps √gamma σ_- and √gamma_phi σ_z."""

import numpy as np
import qutip as qt

from ..system import Term
from .cavities import Model, Operators


def _sigma_z(a: Operators) -> qt.Qobj:
    return qt.commutator(a["qubit"].dag(), a["qubit"])


def hamiltonian(a: Operators) -> list[Term]:
    absorb = a["x"] * a["qubit"].dag()
    return [("omega_q", _sigma_z(a) / 2), ("g", absorb + absorb.dag())]


def jumps(a: Operators) -> list[Term]:
    return [("gamma", a["qubit"]), ("gamma_phi", _sigma_z(a))]


MODEL = Model(
    "jaynes-cummings",
    None,
    {"omega_q": 2 * np.pi, "g": 0.15, "gamma": 0.1, "gamma_phi": 0.01},
    hamiltonian,
    jumps,
    has_qubit=True,
    seen_through=dict.fromkeys(["omega_q", "gamma", "gamma_phi"], "g"),
)
