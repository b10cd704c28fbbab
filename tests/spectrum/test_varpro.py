"""The errors from the projected Jacobian, against the full problem differentiated numerically."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import mhavok_lite as mh


@pytest.mark.parametrize("is_complex", [False, True])
def test_agrees_with_a_general_solver(is_complex):
    t, rng = np.linspace(0, 1, 3000), np.random.default_rng(0)

    def model(p):
        values = np.exp(np.outer(t, 1j * p[:2] - p[2:4])) @ (p[4:6] + 1j * p[6:8]) + p[8]
        return values + 1j * p[9] if is_complex else values.real

    truth = np.array([40, 48, 2, 3, 1, 0.5, 0.2, -0.3, 0.1, 0.4][: 9 + is_complex])
    values = model(truth) + rng.normal(0, 0.05, 3000) + (1j * rng.normal(0, 0.05, 3000) if is_complex else 0)
    general = least_squares(lambda p: (model(p) - values).view(float) / 0.05, truth, xtol=1e-14, ftol=1e-14)
    errors = np.linalg.norm(np.linalg.pinv(general.jac), axis=1)

    modes = mh.fit_spectrum(mh.Trace(t, values)).modes
    assert [m.omega for m in modes] + [m.decay_rate for m in modes] == pytest.approx(general.x[:4], abs=1e-3)
    assert [m.omega_error for m in modes] + [m.decay_rate_error for m in modes] == pytest.approx(errors[:4], rel=0.04)
    amplitude_errors = np.hypot(errors[4:6], errors[6:8]) / np.sqrt(2)
    assert [m.amplitude_errors[0] for m in modes] == pytest.approx(amplitude_errors, rel=0.04)
