"""Self- and cross-Kerr shifts: H = (chi_x/2) a_x†² a_x² + (chi_y/2) a_y†² a_y² + chi_xy n_x n_y."""

from ..system import Term
from .cavities import Model, Operators

SHIFTS = {"chi_x": 0.0, "chi_y": 0.0, "chi_xy": 0.0}


def hamiltonian(a: Operators) -> list[Term]:
    terms: list[Term] = [(f"chi_{mode}", a[mode].dag() ** 2 * a[mode] ** 2 / 2) for mode in a]
    if "y" in a:
        terms.append(("chi_xy", a["x"].dag() * a["x"] * a["y"].dag() * a["y"]))
    return terms


MODEL = Model("kerr", None, SHIFTS, hamiltonian, nonlinear=tuple(SHIFTS))
