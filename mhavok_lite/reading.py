"""A spectrum as the systems read it, and the three tools they read it with: regress, match and polish."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.optimize import least_squares

from .spectrum import Spectrum, fit_spectrum
from .trace import Trace

Values = dict[str, float]

CHANNELS = {"x": ("x", "p_x"), "y": ("y", "p_y"), "qubit": ("re_sigma_plus", "im_sigma_plus")}
_MOST_POINTS = 4096


def spectrum_of_parts(trace: Trace) -> Spectrum:
    """The spectrum of x + i p_x, y + i p_y and σ+; or of the real channels, if a quadrature is missing."""
    pairs = [pair for pair in CHANNELS.values() if set(pair) & set(trace.channels)]
    if 2 * len(pairs) > len(trace.channels):
        return fit_spectrum(trace)
    joined = [trace.join_iq(*pair) for pair in pairs]
    errors = None if trace.errors is None else np.hstack([np.asarray(part.errors) for part in joined])
    values = np.hstack([part.values for part in joined])
    return fit_spectrum(Trace(trace.t, values, [part.channels[0] for part in joined], trace.time_unit, errors=errors))


def _lowering(part: str, pair: np.ndarray) -> np.ndarray:
    """⟨a⟩ from x + ip, or ⟨σ-⟩ from ⟨σ+⟩."""
    return pair.conj() if part == "qubit" else pair / np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Lines:
    """⟨a_x⟩, ⟨a_y⟩ and ⟨σ-⟩ as sums of modes, on an even grid that ends where they have died away."""

    t: np.ndarray  # since the state was prepared
    terms: dict[str, tuple[np.ndarray, np.ndarray]]  # for each measured part: poles, and amplitudes at t[0]
    signal: dict[str, np.ndarray]
    calibrated: bool

    @classmethod
    def of(cls, spectrum: Spectrum, t0: float, calibrated: bool) -> "Lines":
        """Without calibration the offset is the instrument's; with it, it is a mode that stands still."""
        trace, terms = spectrum.trace, {}
        poles = np.array([complex(-mode.decay_rate, mode.omega) for mode in spectrum.modes] + [0])
        table = np.array([mode.amplitudes for mode in spectrum.modes] + [spectrum.offset * calibrated], complex)
        for part, pair in CHANNELS.items():
            for column, name in enumerate(trace.channels):
                if name == f"{pair[0]} + i {pair[1]}":
                    terms[part] = poles.conj() if part == "qubit" else poles, _lowering(part, table[:, column])
                elif name in pair:  # one quadrature cannot tell the sign of a frequency: take it to be positive
                    turning = table[:, column] if part == "qubit" else table[:, column].conj()
                    terms.setdefault(part, (poles.conj(), _lowering(part, turning * 1j ** pair.index(name))))
        energy = np.cumsum(
            np.sum(abs((spectrum.predict(trace.t) - spectrum.offset) / spectrum.noise.clip(1e-300)) ** 2, 1)
        )
        span = trace.t[-1] - trace.t[0]
        duration = min(span, 1.5 * (trace.t[max(np.searchsorted(energy, 0.999 * energy[-1]), 1)] - trace.t[0]))
        step = min(max(np.median(np.diff(trace.t)), np.pi / (2 * abs(poles).max() + 1 / span)), duration / 100)
        since = step * np.arange(min(int(duration / step) + 1, _MOST_POINTS))
        signal = {part: np.exp(np.outer(since, z)) @ amplitudes for part, (z, amplitudes) in terms.items()}
        return cls(since + trace.t[0] - t0, terms, signal, calibrated)

    def with_samples(self, spectrum: Spectrum) -> "Lines":
        """The same, with the residuals added back: they hold any lines that are too weak to be found one by one."""
        trace, signal = spectrum.trace, dict(self.signal)
        if np.iscomplexobj(trace.values):
            bins = np.rint((trace.t - trace.t[0]) / self.step).astype(int)
            for part, column in zip(signal, spectrum.residuals.T, strict=True):
                use = (bins < len(self.t)) & ~np.isnan(column)
                total = np.zeros(len(self.t), complex)
                np.add.at(total, bins[use], column[use])
                signal[part] = signal[part] + _lowering(part, total / np.bincount(bins[use], None, len(total)).clip(1))
        return replace(self, signal=signal)

    @property
    def step(self) -> float:
        return float(self.t[1] - self.t[0])

    @property
    def duration(self) -> float:
        return float(self.t[-1] - self.t[0])

    @cached_property
    def _waves(self) -> dict[str, np.ndarray]:
        return {part: np.exp(np.outer(self.t - self.t[0], z)) * sizes for part, (z, sizes) in self.terms.items()}

    def slope(self, part: str) -> np.ndarray:
        """The time derivative of a part's modes."""
        return self._waves[part] @ self.terms[part][0]

    def strongest(self, part: str, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies, in the sign of a Hamiltonian's, decay rates and amplitudes of the lines with most energy."""
        poles, amplitudes = self.terms[part]
        order = np.argsort(-np.linalg.norm(self._waves[part], axis=0))[:count]
        return -poles[order].imag, -poles[order].real, amplitudes[order]

    def spacings(self, part: str, count: int) -> np.ndarray:
        """The distances between the strongest lines, with both signs."""
        omega = self.strongest(part, count)[0]
        return np.subtract.outer(omega, omega)[~np.eye(len(omega), dtype=bool)]


def regress(equations: list[tuple[np.ndarray, Mapping[str, np.ndarray]]], known: Values) -> tuple[Values, float]:
    """Solve complex equations ``left = Σ value × column`` for the real values; also return the relative misfit."""
    names = list(dict.fromkeys(name for _, columns in equations for name in columns if name not in known))
    left = np.concatenate([y - sum(known[n] * c for n, c in columns.items() if n in known) for y, columns in equations])
    matrix = np.zeros((len(left), len(names)), complex)
    for k, name in enumerate(names):
        matrix[:, k] = np.concatenate([columns.get(name, 0 * y) for y, columns in equations])
    norms = np.linalg.norm(matrix, axis=0).clip(1e-300)
    solution = np.linalg.lstsq(np.r_[matrix.real, matrix.imag] / norms, np.r_[left.real, left.imag], 1e-8)[0] / norms
    misfit = np.linalg.norm(left - matrix @ solution) / max(np.linalg.norm(left), 1e-300)
    return known | dict(zip(names, solution.tolist(), strict=True)), float(misfit)


def match(lines: Lines, part: str, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of ``shapes``, the ω at which shape × exp(-iωt) explains most of a part, and that share."""
    signal = lines.signal[part] / max(np.linalg.norm(lines.signal[part]), 1e-300)
    shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True).clip(1e-300)
    size = fft.next_fast_len(3 * len(signal))
    overlap = abs(fft.fft((signal * shapes.conj()).astype(np.complex64), size))
    return -2 * np.pi * fft.fftfreq(size, lines.step)[overlap.argmax(axis=1)], overlap.max(axis=1) ** 2


def polish(
    lines: Lines, curves: Callable[[Values], dict[str, np.ndarray]], start: Values, known: Values
) -> tuple[Values, float]:
    """Fit closed-form curves, one for each cavity, to the lines; also return the relative misfit.

    ``start`` holds rates and the sizes ``size_x`` and ``size_y`` of the initial amplitudes, whose phases are found.
    """
    free = [name for name in start if name not in known]
    scales = np.array([0.3 if name.startswith("size") else 3 / lines.duration for name in free])
    origin = np.array([start[name] for name in free])

    def compare(x: np.ndarray) -> tuple[np.ndarray, Values]:
        values, misfits = known | dict(zip(free, (origin + scales * x).tolist(), strict=True)), []
        for part, curve in curves(values).items():
            signal = lines.signal[part]
            gain = np.vdot(curve, signal) / max(np.vdot(curve, curve).real, 1e-300)
            phase = np.exp(1j * np.angle(gain))
            misfits.append(
                (signal - (phase if lines.calibrated else gain) * curve) / max(np.linalg.norm(signal), 1e-300)
            )
            alpha = values.pop(f"size_{part}") * (phase if lines.calibrated else 1)
            values |= {f"re_alpha_{part}": alpha.real, f"im_alpha_{part}": alpha.imag}
        return np.concatenate(misfits).view(float), values

    fit = least_squares(lambda x: compare(x)[0], 0 * origin, ftol=1e-3, max_nfev=20)
    return compare(fit.x)[1], float(np.sqrt(2 * fit.cost))
