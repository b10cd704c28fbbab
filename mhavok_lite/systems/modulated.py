"""Frequency modulation of the x mode: H = delta cos(omega_f t) n_x, with Kerr terms if they are given."""

import math

from ..system import Term
from . import kerr
from .cavities import Model, Operators


def hamiltonian(a: Operators) -> list[Term]:
    return [(lambda delta, omega_f, t: delta * math.cos(omega_f * t), a["x"].dag() * a["x"]), *kerr.hamiltonian(a)]


MODEL = Model(
    "modulated",
    None,
    {"delta": 4.0, "omega_f": math.pi / math.e} | kerr.SHIFTS,
    hamiltonian,
    nonlinear=tuple(kerr.SHIFTS),
    unfitted=tuple(kerr.SHIFTS),
    seen_through={"omega_f": "delta"},
)
