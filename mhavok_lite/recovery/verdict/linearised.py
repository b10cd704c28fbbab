"""The fit as a linear problem near its minimum. One Gauss-Newton step then tells where other data would put it."""

from functools import cached_property

import numpy as np

from ..search.normal_equations import solve_normal
from ..search.refine import Fit
from .covariance import joint_covariance

_PASSES = 2  # the second takes up what the prior held back in the first
_NONE = np.zeros(1)


class Linearised:
    """The residuals (T, values) and the Jacobian (T, Q, values) of a fit, in units of the noise.

    Results have shape (rows, P) and the parameters' own units. A ``part`` marks values, and broadcasts to (T, C, N).
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.space, self.separate = fit, fit.objective.space, fit.objective.separate
        weighted = fit.objective.weighted(fit.x[None], with_derivatives=True)[0]
        self.residuals, self.jacobian = weighted[:, 0], weighted[:, 1:]
        self.covariance, variances = joint_covariance(self.jacobian, self.separate)
        self.errors = self._of_parameters(np.sqrt(variances))

    def shift(self, part: np.ndarray | bool = True) -> np.ndarray:
        """How far a fit to a part of the data alone would lie from this one."""
        jacobian = self._masked(part)
        return self._of_parameters(self._step(jacobian, self._normal_of(jacobian), self.residuals))

    def errors_of(self, part: np.ndarray) -> np.ndarray:
        """The errors of that fit, for white noise."""
        return self._of_parameters(np.sqrt(self._with_prior(self._masked(part))[1]))

    @cached_property
    def shared_covariance(self) -> np.ndarray:
        """That of the parameters (P, P), finite even for an open one; zero for those of single traces."""
        shared = np.flatnonzero(~self.space.separate)
        covariance = np.zeros((len(self.space.names),) * 2)
        covariance[np.ix_(shared, shared)] = self._with_prior(self.jacobian)[0][: len(shared), : len(shared)]
        return covariance * np.outer(self.space.scale, self.space.scale)

    @cached_property
    def gains(self) -> np.ndarray:
        """The matrices (T, C, C) that take a change in the expectation values to one in the recorded values."""
        objective = self.fit.objective
        if not objective.readout:
            return np.eye(len(objective.data.channels))
        return np.tensordot(objective.readout_coefficients(self.fit.x), objective.readout.matrices, 1)

    def weighted(self, change: np.ndarray) -> np.ndarray:
        """A change (T, C, N) in the data, in the shape and the unit of the residuals."""
        return (change * self.fit.objective.data.weights).reshape(self.residuals.shape)

    def imitate(self, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far a weighted change in the data would move the fit, and what the fit could not follow."""
        step, rest = np.zeros(self.jacobian.shape[:2]), weighted
        for _ in range(_PASSES):
            step = step + self._step(self.jacobian, self._normal, rest)
            rest = weighted - (step[:, None] @ self.jacobian)[:, 0]
        return self._of_parameters(step), rest

    @cached_property
    def _normal(self) -> np.ndarray:
        return self._normal_of(self.jacobian)

    def _normal_of(self, jacobian: np.ndarray) -> np.ndarray:
        return jacobian @ jacobian.swapaxes(1, 2) + np.diag(self._stiffness)

    def _with_prior(self, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        prior = np.broadcast_to(np.diag(np.sqrt(self._stiffness)), (len(jacobian), *[len(self.separate)] * 2))
        return joint_covariance(np.concatenate([jacobian, prior], axis=2), self.separate)

    @cached_property
    def _stiffness(self) -> np.ndarray:
        """For each trace, a prior as wide as the starts. It holds still what a part of the data does not show."""
        stiffness = np.ones(len(self.separate))  # the coefficients of a readout are in units of the signal
        stiffness[: len(self.space.names)] = (self.space.scale / self.space.width) ** 2
        return np.where(self.separate, stiffness, stiffness / len(self.jacobian))

    def _masked(self, part: np.ndarray | bool) -> np.ndarray:
        marks = np.broadcast_to(part, self.fit.fitted.shape).reshape(len(self.jacobian), 1, -1)
        return np.where(marks, self.jacobian, 0)

    def _step(self, jacobian: np.ndarray, normal: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        downhill = (jacobian @ residuals[..., None])[..., 0]
        return solve_normal(normal[None], downhill[None], self.separate, _NONE)[0]

    def _of_parameters(self, scaled: np.ndarray) -> np.ndarray:
        return self.space.scale * scaled[: self.space.rows, : len(self.space.names)]
