"""Solutions of dv/dt = L v for a sparse L, seen through a few linear outputs."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse, special
from scipy.integrate import DOP853

from ._checks import InputError

MAX_RADIANS = 3e6  # spread of the generator's rates times the duration
_TOLERANCE = 1e-13  # of one Chebyshev step
_LARGEST_TERM = 1e4  # terms cancel, so this costs up to four digits
_REACHES = 96 / 1.25 ** np.arange(14)  # step lengths to try, in units of 1 / focus
_ORDERS = np.arange(220)


class TooStiff(InputError):
    """The record spans too many periods or lifetimes of the fastest term."""


def spectral_box(generator: sparse.csr_array, duration: float) -> tuple[complex, complex]:
    """Centre and half-diagonal of a rectangle that holds the numerical range, from Gershgorin's discs."""
    sides = []
    for part in ((generator + generator.conj().T) / 2, (generator - generator.conj().T) / 2j):
        middle = part.diagonal().real
        radius = abs(part).sum(axis=1) - abs(middle)
        sides.append(np.array([(middle - radius).min(), (middle + radius).max()]))
    low, high = sides[0] + 1j * sides[1]
    if not abs(high - low) * duration < 2 * MAX_RADIANS:
        raise TooStiff(
            f"The system's rates differ by {abs(high - low):.3g} and the record lasts {duration:.3g}; the limit of "
            f"their product is {2 * MAX_RADIANS:.0e}. Give rates and times in the same unit, or use a rotating frame."
        )
    return (low + high) / 2, (high - low) / 2 + 1e-3j / duration


@cache
def _bessel_table(argument: complex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes s in [0, 1], the Chebyshev coefficients of exp(s argument x) there, and the interpolation matrix."""
    nodes = chebyshev.chebpts2(int(0.75 * abs(argument)) + 28)
    s = (nodes[:, None] + 1) / 2
    bessel = special.iv(_ORDERS, s * argument.real) if argument.real else special.jv(_ORDERS, s * argument.imag)
    table = bessel * np.where(_ORDERS, 2, 1) * (1 if argument.real else np.array([1, 1j, -1, -1j])[_ORDERS % 4])
    return s, table, np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))


def _plan(centre: complex, corner: complex) -> tuple[complex, float, int]:
    """The focus of the expansion, the longest step that is safe from cancellation, and its number of terms."""
    focus = complex(corner.real) if corner.real > corner.imag else 1j * corner.imag
    z = corner / focus
    growth = np.log(abs(z + np.sqrt(z - 1) * np.sqrt(z + 1)))  # of the polynomials at the corner, for each order
    for reach in _REACHES:
        bessel = special.iv(_ORDERS, reach) if focus.real else special.jv(_ORDERS, reach)
        sizes = np.log(abs(bessel) + 1e-300) + growth * _ORDERS + centre.real * reach / abs(focus)
        if sizes.max() < np.log(_LARGEST_TERM) and sizes[-1] < np.log(_TOLERANCE):
            break
    needed = np.flatnonzero(sizes > min(sizes.max(), 0) + np.log(_TOLERANCE))
    return focus, reach, int(needed[-1]) + 2


def propagate_constant(
    generator: sparse.csr_array, box: tuple[complex, complex], state: np.ndarray, read: sparse.csr_array, t: np.ndarray
) -> np.ndarray:
    """``read @ expm(generator t) @ state`` at sorted times t ≥ 0, shape (N, outputs).

    Each step is a Chebyshev series over the box, which needs under two products for each radian of the widest
    frequency. The same series gives the outputs at any time inside the step.
    """
    centre, corner = box
    focus, reach, terms = _plan(centre, corner)
    step = reach / abs(focus)
    nodes, table, interpolate = _bessel_table(reach * (focus / abs(focus)))
    weights = table[:, :terms] * np.exp(centre.real * step * nodes)
    to_series = interpolate @ weights
    doubled = ((generator - centre * sparse.eye_array(len(state))) * (2 / focus)).tocsr()
    index = np.minimum(t / step, np.nextafter(t[-1] / step, 0)).astype(int)
    edges = np.searchsorted(index, np.arange(index[-1] + 2))
    series = np.zeros((index[-1] + 1, len(nodes), read.shape[0]), complex)
    basis = np.empty((terms, len(state)), complex)
    seen = np.unique(read.indices)
    rows, gone = read[:, seen], 1e-16 * np.linalg.norm(state)
    for k in range(len(series)):
        basis[0], basis[1] = state, doubled @ state / 2
        for order in range(2, terms):
            np.subtract(doubled @ basis[order - 1], basis[order - 2], out=basis[order])
        series[k] = to_series @ (rows @ basis.T[seen]).T
        state = weights[-1] @ basis
        if np.linalg.norm(state) <= gone:
            break
    outputs = np.empty((len(t), read.shape[0]), complex)
    for first in range(0, len(t), 8192):
        last = min(first + 8192, len(t))
        polynomials = chebyshev.chebvander(2 * (t[first:last] / step - index[first:last]) - 1, len(nodes) - 1)
        for k in np.unique(index[first:last]):
            low, high = max(edges[k], first), min(edges[k + 1], last)
            outputs[low:high] = (polynomials[low - first : high - first] @ series[k].view(float)).view(complex)
    return outputs * np.exp(1j * centre.imag * t)[:, None]


def propagate_driven(
    parts: list[sparse.csr_array],
    drives: Callable[[float], list[float]],
    box: tuple[complex, complex],
    state: np.ndarray,
    read: sparse.csr_array,
    t: np.ndarray,
) -> np.ndarray:
    """The same for the generator ``parts[0] + sum(drives(t) * parts[1:])``, by adaptive Runge-Kutta steps."""
    carrier = 1j * box[0].imag
    stack = sparse.vstack([parts[0] - carrier * sparse.eye_array(len(state)), *parts[1:]], format="csr")
    stack = stack.toarray() if len(state) < 40 else stack

    def slope(time: float, v: np.ndarray) -> np.ndarray:
        return np.dot([1, *drives(time)], (stack @ v).reshape(len(parts), -1))

    # A step never passes over many samples, so that a short pulse is not missed.
    longest = 10 * t[-1] / len(t) if len(t) > 1000 else t[-1] / 100
    solver = DOP853(slope, 0, state, t[-1], rtol=1e-9, atol=1e-11 * abs(state).max() + 1e-300, max_step=longest)
    outputs, done = np.empty((len(t), read.shape[0]), complex), 0
    while done < len(t):
        if failure := solver.step():
            raise TooStiff(f"The integration stopped at t = {solver.t:g}: {failure} Check the time-dependent terms.")
        reached = int(np.searchsorted(t, solver.t, "right"))
        if reached > done:
            outputs[done:reached] = (read @ solver.dense_output()(t[done:reached])).T
        done = reached
    return outputs * np.exp(carrier * t)[:, None]
