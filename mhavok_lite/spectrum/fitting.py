"""The spectrum fit from end to end: options, search, error bars and warnings."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from .._checks import InputError, real_number, whole_number
from .._threads import one_thread
from ..residuals import check_residuals
from ..trace import Trace, checked_trace
from .doubts import doubts
from .lineshape import merge_envelopes
from .result import Mode, Spectrum
from .samples import Samples
from .search import find_modes, most_modes, with_count
from .varpro import Fit


@one_thread()
def fit_spectrum(
    trace: Trace,
    *,
    modes: int | None = None,
    band: tuple[float | None, float | None] | None = None,
    window: tuple[float | None, float | None] | None = None,
    drop_last: int = 0,
    iq: tuple[str, str] | None = None,
) -> Spectrum:
    """Find the damped modes of a trace, with error bars and no starting values.

    The model is ``offset + sum(amplitudes * exp((-decay_rate + 1j * omega) * (t - t0)))``, or its real part for
    real data, with frequencies and decay rates shared by all channels. Koopman eigenvalues start a
    maximum-likelihood fit, and a mode is kept only if noise alone is unlikely to produce it. Channels are
    weighted by ``trace.errors``, or else by their own noise and its correlations.

    Parameters
    ----------
    trace
        Times may be uneven, and values may be missing.
    modes
        The number of modes, if you know it; with ``band``, the number inside it. Default: chosen from the data,
        up to 40.
    band
        ``(low, high)`` in angular frequency. Modes outside are fitted too, but listed apart.
    window
        ``(start, stop)`` of the times to fit. Here and in ``band``, None leaves an end open.
    drop_last
        How many samples to leave out at the end of the record, such as calibration points.
    iq
        The names of two channels to fit as I + iQ. Use it only for true quadratures: the I and Q of a qubit's
        readout are usually two projections of one real signal.

    Returns
    -------
    Spectrum
        Read its ``ok`` and ``warnings`` before its ``modes``.
    """
    trace = checked_trace(trace)
    if iq is not None:
        trace = trace.join_iq(*_pair("iq", iq, "('I', 'Q')"))
    if whole_number("drop_last", drop_last, 0):
        trace = trace.drop_last(drop_last)
    if window is not None:
        trace = trace.between(*_pair("window", window, "(start, stop)"))
    samples = Samples(trace)
    limits = _band_limits(band, samples)
    if modes is not None and whole_number("modes", modes) > most_modes(samples):
        raise InputError(f"modes is {modes}, but at most {most_modes(samples)} can be fitted here. Ask for fewer.")

    unmerged = find_modes(samples).refine(1e-4, steps=10)
    fit, shaped = merge_envelopes(unmerged)
    if modes is not None and (counted := with_count(fit, modes, limits)) is not fit:
        fit, shaped = counted.refine(1e-4), np.zeros(len(counted.poles), bool)
    settings = {"modes": modes, "band": band, "window": window, "drop_last": drop_last, "iq": iq}
    return _spectrum(trace, fit, shaped, limits, settings)


def _pair(name: str, given: Any, example: str) -> tuple[Any, Any]:
    if not isinstance(given, tuple | list | np.ndarray) or np.shape(np.array(given, object)) != (2,):
        raise InputError(f"{name} must be a pair such as {example}, got {given!r}.")
    return given[0], given[1]


def _band_limits(band: Any, samples: Samples) -> tuple[float, float]:
    """The band in the fit's own units."""
    low, high = (None, None) if band is None else _pair("band", band, "(low, high)")
    low = -np.inf if low is None else real_number("The low end of band", low)
    high = np.inf if high is None else real_number("The high end of band", high)
    nyquist = np.pi / (samples.step * samples.span)
    lowest = -nyquist if samples.is_complex else 0
    if not max(low, lowest) < min(high, nyquist):
        raise InputError(
            f"band runs from {low:g} to {high:g}, but this trace holds angular frequencies from {lowest:g} to "
            f"{nyquist:g}. Give (low, high) within that range, in radians per unit of time."
        )
    return low * samples.span, high * samples.span


def _spectrum(
    trace: Trace, fit: Fit, shaped: np.ndarray, band: tuple[float, float], settings: dict[str, Any]
) -> Spectrum:
    """Return to the user's units, and judge the fit."""
    samples, q = fit.samples, len(trace.channels)
    amplitudes = np.zeros((len(fit.poles) + 1, q), complex)
    variances, freedom, round_off = np.zeros((len(fit.poles), q)), np.ones(q), np.full(q, np.inf)
    for block, solved in zip(samples.blocks, fit.blocks, strict=True):
        noise = np.maximum(np.sum(abs(solved.residuals) ** 2, axis=0) / max(solved.freedom, 1), block.floor**2)
        amplitudes[:, block.channels] = solved.amplitudes
        variances[:, block.channels] = fit.amplitude_variances(solved, np.eye(len(block.channels)), noise)
        freedom[block.channels] = max(solved.freedom, 1)
        round_off[block.channels] = block.floor * (10 if trace.errors is None else 0.1)
    amplitudes *= samples.scale
    amplitudes[-1] += samples.centre
    residuals = trace.values - fit.evaluate(samples.t, amplitudes)
    noise = np.sqrt(np.nansum(abs(residuals / samples.scale) ** 2, axis=0) / freedom) * samples.scale
    residuals /= samples.scale if trace.errors is None else trace.errors
    check = check_residuals(trace.t, residuals, trace.channels, negligible=round_off)

    poles, widening = fit.poles / samples.span, check.widening(fit.poles / samples.span)
    errors = fit.errors * widening
    amplitude_errors = np.sqrt(variances / (1 + fit.oscillates[:, None])) * widening[:, None] * samples.scale
    found = [
        Mode(
            omega=float(pole.imag),
            decay_rate=float(-pole.real),
            omega_error=float(error.imag),
            decay_rate_error=float(error.real),
            amplitudes=amplitudes[k],
            amplitude_errors=amplitude_errors[k],
        )
        for k, (pole, error) in enumerate(zip(poles, errors / samples.span, strict=True))
    ]
    order = np.argsort(-fit.strengths())
    inside = (fit.poles.imag[order] >= band[0]) & (fit.poles.imag[order] <= band[1])
    warnings = [check.outliers, *doubts(fit, errors, shaped, order[inside])]
    warnings.append(None if shaped.any() else check.structure)
    if trace.errors is not None:
        total, count = np.nansum(abs(residuals) ** 2), sum(solved.freedom for solved in fit.blocks)
        if total > max(chdtri(count, 1e-3), 1.2 * count):
            warnings.append(
                f"The residuals are {np.sqrt(total / count):.2g} times the errors given with the trace. Those are too "
                "small, or the model misses something. The error bars follow the residuals."
            )
    return Spectrum(
        modes=tuple(found[k] for k in order[inside]),
        outside_band=tuple(found[k] for k in order[~inside]),
        offset=amplitudes[-1] if samples.is_complex else amplitudes[-1].real,
        noise=noise,
        warnings=tuple(filter(None, warnings)),
        trace=trace,
        settings=settings,
    )
