"""Single values far from a fit, such as a missed trigger leaves. If they are few, they get no weight."""

import numpy as np

_SIGMAS = 5.5  # noise of a million Gaussian values stays within this, and real noise has heavier tails
_LOCAL_SIGMAS = 3.5  # of the noise around it, which so few samples give only roughly
_MEDIAN, _UPPER_QUARTILE = 0.674, 1.15  # of the size of unit Gaussian noise
_NEIGHBOURS = 21  # samples that show the noise around a value, where that varies along a trace
_LONGEST = 2  # samples in a row; more are a feature that the model lacks
_MOST, _LARGEST_SHARE = 3, 0.02  # in a short trace and in a long one; more are the tails of the noise, or a misfit


def find_glitches(residuals: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Marks (T, C, N) for residuals that are NaN where there is no value. Below ``least``, one is round-off."""
    marks = np.zeros(residuals.shape, bool)
    for channel in range(residuals.shape[1]):
        present = ~np.isnan(residuals[:, channel])
        if present.any():
            marks[:, channel][present] = _far_and_alone(abs(residuals[:, channel][present]))
    marks &= abs(residuals) > least
    allowed = max(_MOST, _LARGEST_SHARE * np.count_nonzero(~np.isnan(residuals)))
    return marks if np.count_nonzero(marks) <= allowed else np.zeros(residuals.shape, bool)


def _far_and_alone(sizes: np.ndarray) -> np.ndarray:
    far = sizes > _SIGMAS * np.quantile(sizes, 0.75) / _UPPER_QUARTILE
    if not far.any():
        return far
    from scipy import ndimage  # slow to load, and most traces have no glitch

    in_long_runs = ndimage.binary_opening(far, np.ones(_LONGEST + 1, bool))
    local_noise = ndimage.median_filter(sizes, _NEIGHBOURS) / _MEDIAN
    return far & ~in_long_runs & (sizes > _LOCAL_SIGMAS * local_noise)
