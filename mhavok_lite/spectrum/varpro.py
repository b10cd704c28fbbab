"""Maximum-likelihood poles of a sum of damped modes, by variable projection.

Amplitudes and offsets enter linearly, so they are solved for at every trial of the poles. One QR factorisation
of [modes, their slopes, data], taken a few thousand rows at a time, gives amplitudes, residuals and the
Jacobian in Kaufman's form. Everything after it works on small matrices, whatever the length of the record.

Time runs from 0 to 1 here, and a pole is z = -decay + iω. In real data, ω = 0 exactly marks a pure decay.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from .samples import Block, Samples

MAX_GROWTH = 12.0  # e-foldings over the record; faster growth would only fit the last few samples
_ROWS_AT_ONCE = 2048
_RIDGE = 1e-15  # keeps amplitudes finite when two poles coincide


@dataclass(frozen=True)
class Envelope:
    """A factor exp(-(t/τ)^p) on the first mode, with ``shape`` = (log τ, log p).

    It is either a Gaussian (p = 2) on top of the mode's own decay, or has a free p and replaces that decay.
    """

    shape: np.ndarray
    gaussian: bool

    def evaluate(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor, and the derivatives of its logarithm with respect to the shape."""
        power = np.exp(self.shape[1])
        logarithm = np.minimum(power * (np.log(np.maximum(t, 1e-300)) - self.shape[0]), 10)
        exponent = np.exp(logarithm)
        return np.exp(-exponent), np.c_[power * exponent, -logarithm * exponent]


@dataclass(frozen=True)
class BlockFit:
    """The linear part of a fit, for one block of channels.

    Modes act on real data through two real columns. ``slopes``, ``inverse`` and ``shifts`` pack each such pair
    as one complex column, so that the same formulas serve real and complex data.
    """

    amplitudes: np.ndarray  # (modes + 1, channels), the offset last
    inverse: np.ndarray  # maps the projected data to the amplitudes
    shifts: np.ndarray  # the part of each slope that a change of amplitudes can imitate
    slopes: np.ndarray  # the remaining part
    residuals: np.ndarray  # in the same orthonormal basis as the slopes
    freedom: float  # degrees of freedom of each channel
    variances: np.ndarray  # of the independent components of the residuals
    whitening: np.ndarray  # maps channels to components of unit noise
    cost: float  # -2 log likelihood for each degree of freedom


class Fit:
    """The best amplitudes and noise for given poles, and what follows from them."""

    def __init__(
        self, samples: Samples, poles: np.ndarray, envelope: Envelope | None = None, held: np.ndarray | None = None
    ) -> None:
        self.samples, self.envelope, self.held, self.converged = samples, envelope, held, False
        self.poles = samples.fold(np.asarray(poles, complex))
        self.oscillates = (self.poles.imag != 0) | samples.is_complex
        # Each slope belongs to one mode. It carries two parameters: a real and an imaginary step.
        self._owners = np.arange(len(self.poles))
        real, imaginary = np.ones(len(self.poles), bool), self.oscillates
        if envelope:
            self._owners = np.r_[self._owners, 0, 0]
            real = np.r_[envelope.gaussian, real[1:], True, not envelope.gaussian]
            imaginary = np.r_[imaginary, False, False]
        self._free = np.concatenate([real, imaginary])
        self.blocks = [self._solve(block) for block in samples.blocks]

    def gain_over(self, other: "Fit") -> float:
        """Twice the log likelihood ratio, with Bartlett's correction for short records."""
        return sum(
            (min(ours.freedom, theirs.freedom) - (len(ours.variances) - 1) / 2) * (theirs.cost - ours.cost)
            for ours, theirs in zip(self.blocks, other.blocks, strict=True)
        )

    def refine(self, tolerance: float = 0.05, steps: int = 25) -> "Fit":
        """Take Levenberg-Marquardt steps until a full step would gain less than ``tolerance`` in χ²."""
        fit, damping = self, 1e-6
        while True:
            singular, directions, pull = fit._newton
            fit.converged = pull @ pull < tolerance or damping > 1e4
            if fit.converged or not steps:
                return fit
            trial = fit._moved(directions @ (pull * singular / (singular**2 + damping * singular[-1] * singular[0])))
            steps -= 1
            if (gain := trial.gain_over(fit)) > 0:
                fit, damping = trial, damping / 5
                if gain < tolerance / 10:
                    fit.converged = True
                    return fit
            else:
                damping = max(10 * damping, 0.3 * singular[-1] / singular[0])

    def evaluate(self, t: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The sum of the modes and the offset."""
        return sum_of_modes(t, np.append(self.poles, 0), amplitudes, self.samples.is_complex)

    def whitened_amplitudes(self) -> np.ndarray:
        """Amplitudes in units of the noise, shape (modes, components)."""
        return np.hstack([block.amplitudes[:-1] @ block.whitening for block in self.blocks])

    def strengths(self) -> np.ndarray:
        """The rms of each mode over the record, relative to each channel's noise (or spread, if it has no noise)."""
        t, powers = self.samples.t[:: 1 + len(self.samples.t) // 5000], np.zeros(len(self.poles))
        for block, solved in zip(self.samples.blocks, self.blocks, strict=True):
            weight = block.count if block.weights is None else block.weights @ block.weights
            noise = np.sum(abs(solved.residuals) ** 2, axis=0) / weight
            powers += abs(solved.amplitudes[:-1]) ** 2 @ (1 / np.maximum(noise, 1e-5))
        return np.sqrt(powers * np.exp(2 * np.outer(self.poles.real, t)).mean(axis=1) / (1 + self.oscillates))

    @cached_property
    def errors(self) -> np.ndarray:
        """One-sigma errors of the poles, as (error of the decay) + i (error of ω)."""
        decay, omega = np.linalg.norm(self._spread, axis=1).reshape(2, -1)
        return decay + 1j * omega

    def amplitude_variances(self, block: BlockFit, mixing: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        """Mean square errors of ``block.amplitudes @ mixing``, where each column has the variance ``noise``."""
        real, imaginary = np.split(self._spread, 2)
        moves = (real + 1j * imaginary)[:, :, None] * (block.amplitudes[self._owners] @ mixing)[:, None]
        projected = np.tensordot(block.shifts, moves, 1)
        from_poles = np.tensordot(block.inverse, projected if self.samples.is_complex else projected.real, 1)
        from_noise = (1 + self.samples.is_complex) * np.sum(abs(block.inverse) ** 2, axis=1, keepdims=True) * noise
        return (from_noise + np.sum(abs(from_poles) ** 2, axis=1))[:-1]

    def _solve(self, block: Block) -> BlockFit:
        is_complex, count = self.samples.is_complex, len(self.poles)
        linear = count + 1 + (0 if is_complex else int(self.oscillates.sum()))
        factor = self._factorise(block, linear)
        data = factor.shape[1] - block.values.shape[1]
        inverse, slopes = np.linalg.inv(factor[:linear, :linear]), factor[:, linear:data]
        if not is_complex:
            inverse = _pack(inverse.T, np.append(self.oscillates, False)).T.conj()
            slopes = _pack(slopes, self.oscillates[self._owners])
        residuals = factor[linear:, data:]
        freedom = (1 + is_complex) * (block.count - linear) - self._free.sum() / self.samples.components
        _, singular, rotation = np.linalg.svd(residuals @ block.independent, full_matrices=False)
        variances = singular**2 / max(freedom, 1)
        level = singular**2 / ((1 + is_complex) * block.count * block.floor**2)
        return BlockFit(
            amplitudes=inverse @ factor[:linear, data:],
            inverse=inverse,
            shifts=slopes[:linear],
            slopes=slopes[linear:],
            residuals=residuals,
            freedom=freedom,
            variances=variances,
            whitening=block.independent @ rotation.conj().T / np.sqrt(np.maximum(variances, block.floor**2)),
            cost=float(np.sum(np.log(np.maximum(level, 1)) + np.minimum(level, 1))),
        )

    def _factorise(self, block: Block, linear: int) -> np.ndarray:
        """Return R of the weighted matrix [modes, offset, slopes, data]."""
        t, factor = self.samples.t, None
        for start in range(0, len(t), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            modes = self.samples.exponentials(self.poles, rows)
            slopes = modes * t[rows]
            if self.envelope:
                envelope, derivatives = self.envelope.evaluate(t[rows])
                modes[0] *= envelope
                slopes = np.vstack([modes * t[rows], modes[0] * derivatives.T])
            parts = [modes, np.ones((1, modes.shape[1])), slopes, block.values[rows].T]
            if not self.samples.is_complex:
                turning = self.oscillates[self._owners]
                parts = [modes.real, parts[1], modes.imag[self.oscillates], slopes.real, slopes.imag[turning], parts[3]]
            if factor is None:
                factor = np.diag(_RIDGE * (np.arange(sum(map(len, parts))) < linear))
            matrix = np.concatenate(parts)
            if block.weights is not None:
                matrix *= block.weights[rows]
            matrix = np.concatenate([factor.T, matrix], axis=1).T
            (geqrt,) = get_lapack_funcs(["geqrt"], [matrix])
            factor = np.triu(geqrt(min(len(factor), 16), matrix, overwrite_a=True)[0][: len(factor)])
        assert factor is not None
        return factor

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """The whitened derivatives of the model, one column for each parameter, and then the residuals."""
        parts = []
        for block in self.blocks:
            slopes = block.slopes[:, None] * (block.amplitudes[self._owners] @ block.whitening).T
            columns = np.concatenate([slopes, 1j * slopes, (block.residuals @ block.whitening)[..., None]], axis=2)
            columns = columns.reshape(-1, columns.shape[2])
            parts += [columns.real, columns.imag] if self.samples.is_complex else [columns.real]
        return np.concatenate(parts)

    def _decompose(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """SVD of the Jacobian's free columns: singular values, parameter directions, and residuals along each."""
        columns = self._jacobian[:, :-1][:, free]
        norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-30)
        left, singular, right = np.linalg.svd(columns / norms, full_matrices=False)
        directions = np.zeros((len(free), len(singular)))
        directions[free] = right.T / norms[:, None]
        return np.maximum(singular, 1e-14), directions, left.T @ self._jacobian[:, -1]

    @cached_property
    def _newton(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As ``_decompose``, holding the decay rates that press against a limit."""
        rates, free = self.poles.real, self._free.copy()
        push = self._jacobian[:, -1] @ self._jacobian[:, : len(rates)]
        free[: len(rates)] &= np.where(push > 0, rates < MAX_GROWTH, rates > -self.samples.fastest)
        return self._decompose(free if self.held is None else free & ~np.tile(self.held, 2))

    @cached_property
    def _spread(self) -> np.ndarray:
        """A square root of the covariance of the parameters."""
        singular, directions, _ = self._decompose(self._free)
        return directions / singular

    def _moved(self, step: np.ndarray) -> "Fit":
        (real, imaginary), count = step.reshape(2, -1), len(self.poles)
        rates = np.clip(self.poles.real + real[:count], -self.samples.fastest, MAX_GROWTH)
        envelope = self.envelope
        if envelope:
            envelope = Envelope(np.clip(envelope.shape + real[count:], [-20, -1.5], [5, 1.5]), envelope.gaussian)
        return Fit(self.samples, rates + 1j * (self.poles.imag + imaginary[:count]), envelope, self.held)


def sum_of_modes(t: np.ndarray, poles: np.ndarray, amplitudes: np.ndarray, is_complex: bool) -> np.ndarray:
    """Return the sum of amplitudes × exp(pole × t), or its real part, with shape (len(t), channels)."""
    total = np.empty((len(t), amplitudes.shape[1]), complex if is_complex else float)
    for start in range(0, len(t), _ROWS_AT_ONCE):
        part = np.exp(np.outer(t[start : start + _ROWS_AT_ONCE], poles)) @ amplitudes
        total[start : start + _ROWS_AT_ONCE] = part if is_complex else part.real
    return total


def _pack(columns: np.ndarray, oscillates: np.ndarray) -> np.ndarray:
    """Join the columns for real parts with the columns for imaginary parts that follow them."""
    packed = columns[:, : len(oscillates)].astype(complex)
    packed[:, oscillates] += 1j * columns[:, len(oscillates) :]
    return packed
