"""Choose the number of modes: every mode must gain more likelihood than noise alone would offer it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from ..residuals import noise_filter
from .samples import Samples
from .starts import koopman_poles, scan, whitened_residuals
from .varpro import Fit

MAX_MODES = 40
FALSE_ALARMS = 0.004  # the chance that pure noise yields a mode
EVERYWHERE = (-np.inf, np.inf)
_LOOKS_PER_SAMPLE = 6  # independent places, in frequency and decay rate, where noise can imitate a mode
_LOOKS_FOR_DECAY = 12
_EXHAUSTIVE = 30_000  # samples × modes² up to which long shots are worth their time


def most_modes(samples: Samples) -> int:
    """As many modes as leave enough degrees of freedom to estimate the noise."""
    cost = (1 + 1 / samples.components) * (1 if samples.is_complex else 2)
    room = min(block.count - 1 - 2 * block.independent.shape[1] for block in samples.blocks)
    return int(np.clip(0.8 * room / cost, 1, MAX_MODES))


def thresholds(fit: Fit) -> np.ndarray:
    """The χ² that each mode must gain."""
    samples = fit.samples
    looks = _LOOKS_PER_SAMPLE * len(samples.t) * (1 + samples.is_complex)
    oscillation = chdtri(2 * samples.components, FALSE_ALARMS / looks)
    return np.where(fit.oscillates, oscillation, chdtri(samples.components, FALSE_ALARMS / _LOOKS_FOR_DECAY / 4))


def advantage(fit: Fit, rival: Fit) -> float:
    """Positive if ``fit`` is the better model, once each has paid for its modes."""
    return fit.gain_over(rival) - thresholds(fit).sum() + thresholds(rival).sum()


def significance(fit: Fit, poles_free: bool) -> np.ndarray:
    """Squared amplitudes over their variances. With the poles held, this is the χ² lost by dropping each mode."""
    total = np.zeros(len(fit.poles))
    for block in fit.blocks:
        if poles_free:
            variances = fit.amplitude_variances(block, block.whitening, 1.0)
        else:
            variances = (1 + fit.samples.is_complex) * np.sum(abs(block.inverse[:-1]) ** 2, axis=1, keepdims=True)
        total += np.sum(abs(block.amplitudes[:-1] @ block.whitening) ** 2 / variances, axis=1)
    return total * (1 + fit.oscillates)


def find_modes(samples: Samples) -> Fit:
    """Start from the Koopman eigenvalues, and add, drop or exchange modes while that improves the model."""
    fit = _improve(_drop_idle(Fit(samples, koopman_poles(samples, most_modes(samples)))).refine())
    if np.ptp(np.diff(samples.t)) > 0.2 * samples.step:
        # Eigenvalues from part of an uneven record can miscount the cycles in the rest, so also build up from none.
        rival = _improve(Fit(samples, np.zeros(0)))
        fit = rival if advantage(rival, fit) > 0 else fit
    return _drop_coloured_noise(fit)


def _drop_coloured_noise(fit: Fit) -> Fit:
    """Drop the weakest modes if correlated noise explains them better."""
    if is_exact(fit):
        return fit
    best, trial, most = fit, fit, _correlation_gain(fit)
    while len(trial.poles):
        trial = Fit(fit.samples, np.delete(trial.poles, significance(trial, poles_free=False).argmin()))
        trial = trial.refine(1, steps=3) if is_small(trial) else trial
        score = advantage(trial, fit) + (gain := _correlation_gain(trial))
        if score > most and gain > 0:
            best, most = trial, score
        elif score < most - 100:
            break
    return best


def _correlation_gain(fit: Fit) -> float:
    return sum(noise_filter(series)[1] for series in whitened_residuals(fit).T)


def is_exact(fit: Fit) -> bool:
    """Whether nothing but round-off is left."""
    pairs = zip(fit.samples.blocks, fit.blocks, strict=True)
    return all(solved.variances.max() < block.floor**2 < 1 for block, solved in pairs)


def with_count(fit: Fit, count: int, band: tuple[float, float]) -> Fit:
    """Drop the least needed modes in the band, or add the most promising, until it holds ``count``."""
    for _ in range(2 * MAX_MODES):
        inside = np.flatnonzero((fit.poles.imag >= band[0]) & (fit.poles.imag <= band[1]))
        if len(inside) > count:
            weakest = inside[np.argsort(significance(fit, poles_free=False)[inside])[:3]]
            options = [np.delete(fit.poles, k) for k in weakest]
        elif len(inside) < count and len(fit.poles) < most_modes(fit.samples):
            options = [np.append(fit.poles, pole) for _, pole in scan(fit, band)]
        else:
            break
        trials = [Fit(fit.samples, poles).refine() for poles in options]
        fit = min(trials, key=fit.gain_over, default=fit)
    return fit


def _improve(fit: Fit) -> Fit:
    for _ in range(2 * MAX_MODES):
        for poles in _alternatives(fit):
            trial = Fit(fit.samples, poles).refine(0.3, steps=6)
            if len(poles) > len(fit.poles) or advantage(trial, fit) > -20:
                trial = trial if trial.converged or not is_small(fit) else trial.refine(0.3)
            if advantage(trial, fit) > 0.5:
                fit = _drop_idle(trial.refine())
                break
        else:
            break
    return fit


def is_small(fit: Fit) -> bool:
    """Whether fits are cheap enough to try long shots."""
    return len(fit.samples.t) * len(fit.poles) ** 2 < _EXHAUSTIVE


def _drop_idle(fit: Fit) -> Fit:
    """Drop, one by one, the modes that are not needed even if no other pole moves."""
    while len(fit.poles):
        need = significance(fit, poles_free=False) / thresholds(fit)
        if need.min() > 0.5:
            break
        fit = Fit(fit.samples, np.delete(fit.poles, need.argmin()))
    return fit


def _alternatives(fit: Fit) -> Iterator[np.ndarray]:
    """Yield sets of poles that may do better: simpler ones first, then richer."""
    poles, is_real, small = fit.poles, not fit.samples.is_complex, is_small(fit)
    need = significance(fit, poles_free=True) / thresholds(fit)
    for k in np.argsort(need)[: 4 if small else 1]:
        if need[k] < 2:
            yield np.delete(poles, k)
    slow = np.flatnonzero(is_real & (poles.imag < np.maximum(abs(poles.real), 2)))
    for k in slow:
        others, rate = np.delete(poles, k), poles[k].real
        if fit.oscillates[k]:
            yield np.r_[others, rate]
            yield np.r_[others, rate / 2, max(2 * rate, -fit.samples.fastest) if rate < 0 else -2]
        else:
            yield np.r_[others, rate + 0.5j * max(abs(rate), 1)]
    if len(poles) >= most_modes(fit.samples):
        return
    for gain, pole in scan(fit, EVERYWHERE):
        if small or gain > 0.6 * thresholds(fit).max(initial=0):
            yield np.append(poles, pole)
    if small:
        for k in np.argsort(-significance(fit, poles_free=False))[:2]:
            half = 0.5j * max(abs(poles[k].real), 2) if fit.oscillates[k] else poles[k].real / 2
            if (poles[k] + half).real > -fit.samples.fastest:
                yield np.r_[np.delete(poles, k), poles[k] - half, poles[k] + half]
