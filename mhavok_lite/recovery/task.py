"""What a recovery works on: the checked trace, the free parameters and where to start them.

A built-in model starts from readings of the spectrum, and a user's system from the values it was given.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError, real_number, whole_number
from ..liouvillian import Block
from ..reading import CHANNELS, Lines, Values, signal_power, spectrum_of_parts
from ..refine import Freedom
from ..spectrum import Spectrum
from ..spectrum.fitting import sum_of_lines
from ..system import System
from ..systems.cavities import NONNEGATIVE, Setup, amplitude, build, occupation, split_amplitudes
from ..trace import Trace, checked_trace

MAX_VALUES = 2_000_000


def real_channels(trace: Trace, groups: list[tuple[str, ...]]) -> Trace:
    """The channels that a model predicts. A complex channel named like a pair's first stands for both."""
    columns: dict[str, tuple[np.ndarray, int]] = {}
    for k, name in enumerate(checked_trace(trace).channels):
        values = trace.values[:, k]
        for group in groups:
            joined = len(group) == 2 and name in (group[0], group[0].removeprefix("re_"), " + i ".join(group))
            if joined and np.nan_to_num(values.imag).any():
                columns |= {group[0]: (values.real, k), group[1]: (np.where(np.isnan(values), np.nan, values.imag), k)}
            elif name in group:
                if np.nan_to_num(values.imag).any():
                    raise InputError(f"Channel {name!r} is complex, but its observable is real. Give its real part.")
                columns[name] = values.real, k
    names = [name for group in groups for name in group if name in columns]
    if not names:
        raise InputError(
            f"recover goes by channel names, and needs some of {', '.join(n for group in groups for n in group)}; "
            f"the trace has {', '.join(trace.channels)}. Rename them with Trace(channels=...), "
            "read_trace(columns={'x': 'I', 'p_x': 'Q'}) or --columns x=I,p_x=Q."
        )
    if len(trace) * len(names) > MAX_VALUES:
        raise InputError(
            f"The trace has {len(trace) * len(names):,} values; the limit of recover is {MAX_VALUES:,}. Average "
            "neighbouring samples, or keep the part with the signal (trace.between)."
        )
    errors = None if trace.errors is None else trace.errors[:, [columns[name][1] for name in names]]
    return Trace(trace.t, np.array([columns[name][0] for name in names]).T, names, trace.time_unit, errors=errors)


def preparation_time(trace: Trace, t0: float | None) -> float:
    """Zero, unless the clock starts before it, or further after it than the record is long."""
    if t0 is None:
        return 0.0 if 0 <= trace.t[0] <= trace.t[-1] - trace.t[0] else float(trace.t[0])
    if real_number("t0", t0) > trace.t[0]:
        raise InputError(f"The record starts at {trace.t[0]:g}, before t0 = {t0:g}. Cut it with trace.between({t0:g}).")
    return float(t0)


class Round(NamedTuple):
    """Starts, of which the best few are refined; from rough ones the record is fitted a stretch at a time."""

    starts: list[Values]
    tried: int
    rough: bool = False
    enough: bool = True  # False if the next round is to be tried in any case
    only_if_close: bool = False  # worth trying only if the best fit so far misses little of the signal


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """A trace and a model to fit to it."""

    name: str
    trace: Trace
    spectrum: Spectrum
    groups: list[tuple[str, ...]]
    t0: float
    calibrated: bool
    held: Values  # known, or fixed by convention
    names: list[str]  # the free parameters

    hidden: tuple[str, ...] = ()  # unknown, but without effect on the trace
    seen_through: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def lifetime(self) -> float:
        """The rms time of the signal since its preparation. A rate that is off by its inverse spoils the fit."""
        power = signal_power(self.spectrum)
        time = np.sqrt(np.average((self.trace.t - self.t0) ** 2, weights=power if power.any() else None))
        return float(max(time, self.trace.t[1] - self.t0))

    @abstractmethod
    def block(self, cutoff: int | None) -> Block:
        """The master equation at one of the `cutoffs`."""

    def cutoffs(self, values: Values) -> list[int | None]:
        """The Fock cutoffs to try for a state, lowest first."""
        return [None]

    @property
    def roughness(self) -> float:
        """The share of the signal that the first of the `cutoffs` may get wrong."""
        return 1e-4

    @abstractmethod
    def freedom(self, name: str, start: Values) -> Freedom:
        """The scale and the limits of a free parameter."""

    @abstractmethod
    def rounds(self, best: Callable[[], Values]) -> Iterator[Round]:
        """Sets of starts, each tried only if those before it failed. ``best`` gives the best fit so far."""

    @abstractmethod
    def is_rate(self, name: str) -> bool:
        """Whether a parameter is known to be a rate or an angular frequency."""

    def widest_error(self, name: str, values: Values) -> float:
        """The error bar beyond which the trace is far from linear in a parameter, and the bar means nothing."""
        return self.freedom(name, values).scale

    def lost_with(self, group: tuple[str, ...]) -> list[str]:
        """The parameters that only these channels can show."""
        return []


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnTask(Task):
    """A user's system, started from its rough values."""

    equation: Block

    @classmethod
    def of(cls, trace: Trace, system: System, known: Mapping[str, Any], calibrated: bool, t0: float | None) -> Task:
        trace, values = real_channels(trace, list(system._groups)), system.checked_values(known)
        groups = [group for group in system._groups if set(group) & set(trace.channels)]
        held, names = {name: values[name] for name in known}, [name for name in values if name not in known]
        when = preparation_time(trace, t0)
        return cls(
            system.name, trace, sum_of_lines(trace), groups, when, calibrated, held, names, equation=Block(system)
        )

    def block(self, cutoff: int | None) -> Block:
        return self.equation

    def freedom(self, name: str, start: Values) -> Freedom:
        system = self.equation.system
        scale = 1 / self.lifetime if self.is_rate(name) else abs(system.parameters[name]) or 1.0
        return Freedom(scale, 0 if name in system._rates else -np.inf)

    def is_rate(self, name: str) -> bool:
        system = self.equation.system
        return any(name == weight for weight, _ in [*system.hamiltonian, *system.jumps] if isinstance(weight, str))

    def rounds(self, best: Callable[[], Values]) -> Iterator[Round]:
        given, random = self.equation.system.checked_values(self.held), np.random.default_rng(0)
        yield Round([given], tried=1, rough=True)
        yield Round([given], tried=1)
        for spread in (0.1, 0.2, 0.4):
            starts = [
                given | {name: given[name] * random.lognormal(0, spread) for name in self.names} for _ in range(20)
            ]
            yield Round(starts, tried=3, rough=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class BuiltInTask(Task):
    """A built-in model, started from readings of the spectrum."""

    setup: Setup
    cutoff: int | None

    @classmethod
    def of(
        cls,
        trace: Trace,
        setup: Setup,
        known: Mapping[str, Any],
        calibrated: bool,
        t0: float | None,
        cutoff: int | None = None,
        spectrum: Spectrum | None = None,
    ) -> "BuiltInTask":
        held = {name: setup.defaults[name] for name in setup.model.unfitted if name in setup.defaults}
        held |= setup.checked(known)
        names = [name for name in setup.defaults if name not in held]
        linear = setup.is_linear(held, names)
        if not calibrated:
            held = _absorbed_by_gains(setup, held, names) | held
        hidden = ("temperature",) * (linear and "temperature" in names)
        held |= dict.fromkeys(hidden, 0.0)
        if cutoff is not None and not 3 <= whole_number("cutoff", cutoff) < setup.highest_cutoff:
            raise InputError(f"cutoff must be from 3 to {setup.highest_cutoff - 1} for this system, got {cutoff}.")
        groups = [group for group in CHANNELS.values() if set(group) & set(trace.channels)]
        names, when = [name for name in names if name not in held], preparation_time(trace, t0)
        spectrum = spectrum or spectrum_of_parts(trace)
        common = setup.model.name, trace, spectrum, groups, when, calibrated, held, names
        return cls(*common, hidden, setup.model.seen_through, setup=setup, cutoff=cutoff)

    def block(self, cutoff: int | None) -> Block:
        return build(self.setup, cutoff)

    def cutoffs(self, values: Values) -> list[int | None]:
        if self.cutoff:
            return [self.cutoff]
        if self.setup.is_linear(self.held, self.names):
            return [None]
        modes, temperature = self.setup.cavities, values.get("temperature", 0)
        photons = max(abs(amplitude(values, mode)) ** 2 for mode in modes)
        warmth = max(occupation(values[f"omega_{mode}"], temperature) for mode in modes)
        cutoff = max(4, int(photons + 3 * np.sqrt(photons) + 2.2 + 1.5 * warmth))
        if cutoff > self.setup.highest_cutoff - 2:
            raise InputError(
                f"The state has about {photons:.3g} coherent and {warmth:.3g} thermal photons, too many for the "
                f"highest Fock cutoff, {self.setup.highest_cutoff}. If the trace is in volts or counts, pass "
                "calibrated=False. Give the temperature in the unit of the angular frequencies."
            )
        ladder: list[int | None] = []
        while cutoff <= self.setup.highest_cutoff:
            ladder.append(cutoff)
            cutoff += max(2, cutoff // 6)
        return ladder

    @property
    def roughness(self) -> float:
        return super().roughness if self.setup.is_linear(self.held, self.names) else 0.01

    def freedom(self, name: str, start: Values) -> Freedom:
        if "alpha" in name:
            size = max(abs(amplitude(start, mode)) for mode in self.setup.cavities) or 1.0
            most = np.inf if self.setup.is_linear(self.held, self.names) else 1.5 * size + 1  # bounds the cutoff
            return Freedom(size / 2, -most, most, minor=True)
        if name == "temperature":  # any colder, and the slope that widens the other error bars would vanish
            omega = self._lowest_frequency(start)
            return Freedom(omega / 3, omega / 14, 10 * omega, minor=True)
        signs_show = self.calibrated and CHANNELS["qubit"] in self.groups
        positive = name in NONNEGATIVE or (name in self.setup.model.unsigned and not signs_show)
        return Freedom(1 / self.lifetime, 0 if positive else -np.inf, minor=name.startswith("gamma"))

    def _lowest_frequency(self, values: Values) -> float:
        return max(min(abs(values[f"omega_{mode}"]) for mode in self.setup.cavities), 0.01 / self.lifetime)

    def readings(self, lines: Lines) -> list[Values]:
        """The model's readings, each completed: what it does not read starts at zero, or lukewarm."""
        readings = []
        for reading in self.setup.model.read(lines, self.setup, self.held):
            values = {name: float(reading.get(name, 0)) for name in self.names}
            values |= {name: abs(values[name]) for name in NONNEGATIVE if name in values}
            if "temperature" in values:
                values["temperature"] = self._lowest_frequency(self.held | values) / 2.5
            fastest = 4 * np.pi / np.median(np.diff(self.trace.t))
            if all(abs(value) < (fastest if self.is_rate(name) else np.inf) for name, value in values.items()):
                readings.append(self.held | values)
        if self.setup.coupling and not self.calibrated and "re_alpha_y" in self.names:
            # The gains hide the phase between the two modes from all but their coupling, so try it all round.
            turned = [(values, amplitude(values, "y") * 1j ** (k / 2)) for values in readings[:2] for k in range(1, 8)]
            readings += [values | split_amplitudes({"alpha_y": alpha}) for values, alpha in turned]
        return readings

    @cached_property
    def lines(self) -> Lines:
        return Lines.of(self.spectrum, self.t0, self.calibrated)

    def rounds(self, best: Callable[[], Values]) -> Iterator[Round]:
        def look_alikes() -> Round:
            options = self.setup.model.look_alikes(best(), self.setup)
            return Round([self.held | {name: values[name] for name in self.names} for values in options], tried=2)

        yield Round(first := self.readings(self.lines), tried=5, enough=False)
        yield look_alikes()
        yield Round(second := self.readings(Lines.of(self.spectrum, self.t0, self.calibrated, True)), 3, enough=False)
        yield look_alikes()
        yield Round(first + second, tried=1, rough=True)
        random = np.random.default_rng(0)
        rates = [name for name in self.names if self.is_rate(name) and name not in NONNEGATIVE]
        shaken = [start | {n: random.normal(start[n], 1 / self.lifetime) for n in rates} for start in [best()] * 16]
        yield Round(shaken, tried=4, only_if_close=True)

    def is_rate(self, name: str) -> bool:
        return "alpha" not in name

    def widest_error(self, name: str, values: Values) -> float:
        if name != "temperature":
            return super().widest_error(name, values)
        # The trace is linear in the occupation, which must stand four error bars from zero.
        omega, temperature = self._lowest_frequency(values), values[name]
        return temperature**2 / (4 * omega * (1 + occupation(omega, temperature)))

    def lost_with(self, group: tuple[str, ...]) -> list[str]:
        return [name for name in self.names if group[0] in ("x", "y") and name.endswith((f"_{group[0]}", "_xy"))]


def _absorbed_by_gains(setup: Setup, held: Values, free: list[str]) -> Values:
    """Conventional values for the phases and sizes of amplitudes that an unknown gain takes over."""
    fixed: Values = {}
    if {"re_alpha_x", "re_alpha_y"} & set(held) and setup.coupling:
        return fixed
    for mode in ["x"] if setup.coupling else setup.cavities:
        fixed[f"im_alpha_{mode}"] = 0.0
        if setup.is_linear(held, free, mode):
            fixed[f"re_alpha_{mode}"] = 1.0
    return fixed
