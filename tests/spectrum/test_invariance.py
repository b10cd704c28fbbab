"""The answer does not depend on units, on the origin of time, or on the order of the channels."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import mhavok_lite as mh

seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)
seeds, powers = st.integers(0, 1000), st.floats(-12, 12)


def draw(seed):
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 1, 120) if seed % 2 else np.sort(rng.random(120))
    poles = -rng.uniform(1, 4, 2) + 1j * rng.uniform([20, 70], [50, 100])
    values = np.exp(np.outer(t, poles)) @ np.exp(2j * np.pi * rng.random((2, 3)))
    return t, values.real + rng.normal(0, [0.02, 0.05, 0.2], (120, 3))


def assert_same(changed, original, time_unit=1.0, restore=lambda amplitudes: amplitudes):
    assert len(changed.modes) == len(original.modes) > 0 and changed.ok == original.ok
    for ours, theirs in zip(changed.modes, original.modes, strict=True):
        assert abs(ours.omega * time_unit - theirs.omega) < 0.02 * theirs.omega_error
        assert abs(ours.decay_rate * time_unit - theirs.decay_rate) < 0.02 * theirs.decay_rate_error
        np.testing.assert_allclose(ours.omega_error * time_unit, theirs.omega_error, rtol=1e-3)
        np.testing.assert_allclose(restore(ours.amplitudes), theirs.amplitudes, atol=1e-3)


@seeded
@given(seeds, powers, st.tuples(powers, powers, powers))
def test_units(seed, time_power, channel_powers):
    (t, values), gains = draw(seed), 10.0 ** np.array(channel_powers)
    changed = mh.fit_spectrum(mh.Trace(t * 10**time_power, (values + 100) * gains))
    assert_same(changed, mh.fit_spectrum(mh.Trace(t, values)), 10**time_power, lambda amplitudes: amplitudes / gains)


@seeded
@given(seeds, st.floats(-1e6, 1e6))
def test_time_shift(seed, shift):
    t, values = draw(seed)
    assert_same(mh.fit_spectrum(mh.Trace(t + shift, values)), mh.fit_spectrum(mh.Trace(t, values)))


@seeded
@given(seeds, st.permutations(range(3)))
def test_channel_order(seed, order):
    t, values = draw(seed)
    changed = mh.fit_spectrum(mh.Trace(t, values[:, order]))
    assert_same(changed, mh.fit_spectrum(mh.Trace(t, values)), restore=lambda amplitudes: amplitudes[np.argsort(order)])
