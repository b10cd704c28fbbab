import numpy as np
import pytest

import mhavok_lite as mh
from mhavok_lite import baselines

T = np.arange(1200) * 0.04
ESTIMATORS = [getattr(baselines, name) for name in baselines.__all__]


def two_modes(decay):
    return np.exp(np.outer(T, [-decay + 6j, -decay - 3j])) * [1, 0.5]


@pytest.mark.parametrize("decay", [0.05, 1.5])
def test_the_pencil_is_exact_at_any_damping_and_keeps_signs(decay):
    poles = baselines.matrix_pencil(mh.Trace(T, two_modes(decay)), delays=100)
    np.testing.assert_allclose(poles, [-decay + 6j, -decay - 3j], atol=1e-9)


def test_the_pencil_finds_its_order_in_noise():
    noise = np.random.default_rng(0).normal(0, 0.05, (len(T), 2))
    poles = baselines.matrix_pencil(mh.Trace(T, two_modes(0.1).real + noise))
    np.testing.assert_allclose(poles, -0.1 + 1j * np.array([6, -6, 3, -3]), atol=0.01)
    assert not len(baselines.matrix_pencil(mh.Trace(T, noise)))


@pytest.mark.parametrize(("part", "expected"), [(np.real, [6, 3]), (np.asarray, [6, -3])])
def test_all_agree_at_weak_damping(part, expected):
    trace = mh.Trace(T, part(two_modes(0.05)) + 2)
    np.testing.assert_allclose(baselines.fft_peaks(trace, 2), expected, atol=0.002)
    np.testing.assert_allclose(baselines.windowed_fft(trace), expected, atol=0.002)
    np.testing.assert_allclose(baselines.windowed_pencil(trace).imag, expected, atol=0.1)


def test_the_window_is_what_fails_at_strong_damping():
    trace = mh.Trace(T, two_modes(1.0)[:, 0].imag)
    assert baselines.windowed_fft(trace)[0] < 1
    assert baselines.windowed_pencil(trace)[0].imag < 1
    assert baselines.fft_peaks(trace)[0] == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize("estimator", [baselines.windowed_fft, baselines.windowed_pencil])
def test_a_constant_channel_gives_nan(estimator):
    assert list(np.isnan(estimator(mh.Trace(T, np.c_[np.cos(T), np.ones(len(T))])))) == [False, True]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("trace", "message"), [(mh.Trace(T**2, T), "uneven"), (mh.Trace(T[:5], T[:5]), "Too few")])
def test_bad_traces_are_refused(estimator, trace, message):
    with pytest.raises(mh.InputError, match=message):
        estimator(trace)


def test_too_high_an_order_is_refused():
    with pytest.raises(mh.InputError, match="at most 10 poles"):
        baselines.matrix_pencil(mh.Trace(T[:30], T[:30]), 11)
