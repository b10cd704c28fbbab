"""How a fit may move each parameter, and where a search draws it from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

_NARROWEST = 0.1  # of a width: the band is set by the fastest line, and most terms of a Hamiltonian are slower
_SLOWEST = 0.02  # of a width: a line decays at the sum of many rates, of which one may be a small part


@dataclass(frozen=True)
class FreeParameter:
    """One free parameter.

    Attributes
    ----------
    scale
        A change that alters the trace a good deal.
    centre, width, distribution
        Starts are drawn within about ``width`` of ``centre``: normally, uniformly, or over decades above it.
    low, high
        The values that it can have at all.
    reach
        How far from the centre a search looks. Beyond it, a frequency has aliases.
    period
        That of a phase.
    widest
        The error beyond which the trace is far from linear in it, so that the error means nothing. Default: its scale.
    is_nuisance
        Whether the other parameters can be trusted without this one.
    """

    scale: float
    centre: float
    width: float
    distribution: Literal["normal", "uniform", "decades"] = "normal"
    low: float = -np.inf
    high: float = np.inf
    reach: float = np.inf
    period: float = np.inf
    widest: float | None = None
    is_nuisance: bool = False

    def draw(self, random: np.random.Generator, narrowing: np.ndarray, traces: int) -> np.ndarray:
        """Random values, shape (starts, traces). Each start has a factor on its normal draws, shape (starts, 1)."""
        shape = len(narrowing), traces
        if self.distribution == "uniform":
            offsets = random.uniform(-1, 1, shape)
        elif self.distribution == "decades":
            offsets = _SLOWEST ** random.random(shape)
        else:
            offsets = random.standard_normal(shape) * narrowing
        values = self.centre + self.width * offsets
        return np.where(values < self.low, 2 * self.low - values, values)


class ParameterSpace:
    """All free parameters, as arrays. A set of S points in it has shape (S, traces, parameters).

    A shared parameter is the same in every trace. If the traces share everything, there is one row for all traces.
    """

    def __init__(self, free: Mapping[str, FreeParameter], separate: Collection[str], rows: int) -> None:
        self.free, self.names = free, list(free)
        self.separate = np.array([name in separate for name in free])
        self.rows = rows
        self.is_nuisance = np.array([parameter.is_nuisance for parameter in free.values()])
        self.is_main = ~self.is_nuisance | self.is_nuisance.all()  # if all are nuisances, they count as main ones
        self.widest = np.array([parameter.widest or parameter.scale for parameter in free.values()])
        self.scale, self.centre, self.width = self._each("scale"), self._each("centre"), self._each("width")
        self.low, self.high = self._each("low"), self._each("high")
        self.is_signed = (self.low < 0) & (self.high > 0) & ~self.is_nuisance
        self.reach, self.period = self._each("reach"), self._each("period")
        self.scales = dict(zip(self.names, self.scale.tolist(), strict=True))

    def _each(self, attribute: str) -> np.ndarray:
        return np.array([getattr(parameter, attribute) for parameter in self.free.values()], float)

    def widened(self, factor: float) -> "ParameterSpace":
        """The same with wider normal draws."""
        wider = {
            name: replace(parameter, width=factor * parameter.width)
            for name, parameter in self.free.items()
            if parameter.distribution == "normal" and not parameter.is_nuisance
        }
        return ParameterSpace({**self.free, **wider}, list(compress(self.names, self.separate)), self.rows)

    def limits(self, searching: bool) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest values, for a search or for a final descent."""
        if not searching:
            return self.low, self.high
        return np.maximum(self.low, self.centre - self.reach), np.minimum(self.high, self.centre + self.reach)

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Random points."""
        x = np.empty((count, self.rows, len(self.names)))
        narrowing = _NARROWEST ** (random.permutation(np.arange(count) + random.random(count))[:, None] / count)
        for k, parameter in enumerate(self.free.values()):
            x[:, :, k] = parameter.draw(random, narrowing, self.rows if self.separate[k] else 1)
        return x.clip(*self.limits(searching=True))

    def points(self, starts: list[dict[str, float]]) -> np.ndarray:
        """Named values as points."""
        x = np.array([[start[name] for name in self.names] for start in starts]).reshape(-1, 1, len(self.names))
        return x.repeat(self.rows, axis=1).clip(self.low, self.high)

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Points as named values, of shape (S, 1) where they are shared."""
        return {name: x[:, :, k] if self.separate[k] else x[:, :1, k] for k, name in enumerate(self.names)}

    def difference(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """``first - second``, the short way round for a phase."""
        gap = first - second
        for k in np.flatnonzero(np.isfinite(self.period)):
            gap[..., k] -= self.period[k] * np.rint(gap[..., k] / self.period[k])
        return gap
