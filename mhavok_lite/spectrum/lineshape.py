"""Tell one line with a non-exponential envelope from several lines that beat.

A sum of exponentials imitates a Gaussian or stretched envelope with a cluster of overlapping modes. So each
cluster is fitted again as a single frequency under such an envelope. True beating has nodes or a moving phase,
which that model lacks.
"""

import numpy as np
from scipy.special import chdtri

from .search import is_small, thresholds
from .varpro import Envelope, Fit

_SHAPE_THRESHOLD = chdtri(1, 0.001)
_MAX_LINES = 6  # the strongest lines are examined
_CLOSE_ENOUGH = 0.03  # the share of a cluster's gain that the envelope may miss, if it takes three modes or more


def merge_envelopes(fit: Fit) -> tuple[Fit, np.ndarray]:
    """Replace each cluster that is really one line by its best exponential. Also say which modes those are."""
    strengths = fit.strengths()
    unseen = strengths > 0.03 * strengths.max(initial=0)
    kept, lines = np.ones(len(fit.poles), bool), []
    for seed in np.argsort(-strengths)[:_MAX_LINES]:
        if not unseen[seed]:
            continue
        reach = abs(fit.poles.real) + abs(fit.poles[seed].real)
        distance = abs(fit.poles.imag - fit.poles[seed].imag) / (1.5 * reach + 2 * np.pi)
        distance[seed] = -1
        near = [k for k in np.argsort(distance) if distance[k] < 1 and kept[k]]
        for size in sorted({len(near), max(len(near) - 1, 1), min(len(near), 2), 1}, reverse=True):
            if (pole := _as_one_line(fit, near[:size])) is not None:
                kept[near[:size]] = unseen[near[:size]] = False
                lines.append(pole)
                break
    shaped = np.arange(len(lines) + kept.sum()) < len(lines)
    if lines:  # The other modes are held, or they would move to patch the envelopes.
        fit = Fit(fit.samples, np.r_[lines, fit.poles[kept]], held=~shaped).refine(1e-4)
    return fit, shaped


def _as_one_line(fit: Fit, cluster: list[int]) -> complex | None:
    """The pole of the one line that the cluster stands for, or None if it is better left as it is."""
    pole, misfit = _outline(fit, cluster)
    if not is_small(fit) and (misfit > 0.03 or (len(cluster) == 1 and len(fit.poles) > 4)):
        return None
    others = np.delete(fit.poles, cluster)
    starts = [pole] if len(cluster) == 1 or pole.imag == 0 or abs(pole.imag) > abs(pole.real) else [pole, pole.real]
    for start in starts:
        plain = fit if len(cluster) == 1 else Fit(fit.samples, np.r_[start, others]).refine(0.3, steps=6)
        start = plain.poles[cluster[0] if len(cluster) == 1 else 0]
        shaped = _with_envelope(fit, start, others)
        loss, gain = fit.gain_over(shaped), shaped.gain_over(plain)
        if len(cluster) == 1:
            is_one_line = gain > _SHAPE_THRESHOLD
        elif not fit.oscillates[cluster].any():
            is_one_line = loss < 0  # two decay rates are as natural as one stretched decay, so the better fit wins
        else:
            allowance = thresholds(fit)[cluster].sum() - thresholds(shaped)[0] - _SHAPE_THRESHOLD
            is_one_line = loss < min(allowance, gain) or (len(cluster) > 2 and loss < _CLOSE_ENOUGH * gain)
        if is_one_line:
            return complex(start)
    return None


def _with_envelope(fit: Fit, pole: complex, others: np.ndarray) -> Fit:
    """The better of a stretched exponential, and an exponential times a Gaussian."""
    log_time = -np.log(max(-pole.real, 0.3))
    trials = [
        Fit(fit.samples, np.r_[1j * pole.imag, others], Envelope(np.array([log_time, 0]), gaussian=False)),
        Fit(
            fit.samples,
            np.r_[pole - pole.real / 2, others],
            Envelope(np.array([log_time + 0.5, np.log(2)]), gaussian=True),
        ),
    ]
    return min((trial.refine(0.3, steps=12) for trial in trials), key=fit.gain_over)


def _outline(fit: Fit, cluster: list[int]) -> tuple[complex, float]:
    """A rough pole for the cluster, and the share of its power that one steadily fading line would miss."""
    poles = fit.poles[cluster]
    t = np.linspace(0, min(1, 4 / max(-poles.real.max(), 1)), 200)
    signal = np.exp(np.outer(t, poles - 1j * poles[0].imag)) @ fit.whitened_amplitudes()[cluster]
    shift = np.angle(np.vdot(signal[:-1], signal[1:])) / t[1]
    size = np.linalg.norm(signal, axis=1)
    line = np.minimum.accumulate(size[np.argmax(size[:20]) :])
    line = np.r_[size[: len(t) - len(line)], line] * np.exp(1j * shift * t)
    misfit = 1 - np.linalg.norm(line.conj() @ signal) ** 2 / (np.vdot(line, line).real * (size @ size))
    rate = min((size @ size) / (2 * (t * size) @ size), fit.samples.fastest)
    return complex(-rate, poles[0].imag + shift), float(misfit)
