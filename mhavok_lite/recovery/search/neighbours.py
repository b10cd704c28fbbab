"""New starts near a fit, in the directions that the data has not yet fixed."""

from dataclasses import replace

import numpy as np

from ..setup.parameters import ParameterSpace
from .descent import Population, damped_step, reduced_chi2
from .objective import Objective

_NEW = 0.2  # scales from its parent; a closer start would only fall back to it
_LOOSEST = 3000.0  # χ² by which a new start may leave its parent's valley floor
_NOT_ZERO = 64.0  # χ² for the other sign of a value 4σ from zero; nearer to it, there is only one valley
_FOLLOWING = 100.0  # χ² that a move by its width costs a parameter, so that an open one does not follow far


def redrawn(
    objective: Objective, parents: Population, count: int, units: np.ndarray | float, random: np.random.Generator
) -> Population:
    """Up to ``count`` new starts: fresh draws in all that a parent's fit leaves open.

    A spring of random stiffness draws a parent towards a random point, and its own χ² holds it back.
    """
    if not len(parents):
        return parents
    space, reduced = objective.space, reduced_chi2(objective, parents.chi2[0])
    chosen = parents[(len(parents) * random.random(count) ** 2).astype(int)]
    stiffness = reduced * _LOOSEST ** random.random((count, 1, 1)) * (space.scale / space.width) ** 2
    force = stiffness * (space.draw(random, count) - chosen.x) / space.scale
    move = damped_step(objective, chosen.normal, force / np.where(space.separate, 1, space.rows), stiffness)
    x = (chosen.x + space.scale * move).clip(*space.limits(searching=True))
    if count and space.separate.any():  # each trace takes its own values from the point that fits it best
        best = parents.x[parents.chi2s.argmin(axis=0), np.arange(space.rows)]
        x[0] = np.where(space.separate, best, chosen.x[0])
    return _moved(space, chosen, x, units)


def with_one_sign_changed(objective: Objective, parents: Population, units: np.ndarray | float) -> Population:
    """A start for each loose parameter of a parent, with its sign changed and the others following; the loosest first.

    A short window shows a coupling by its square, and by a shift that a local field can imitate. So each coupling of
    a chain has two valleys, and few random starts have every one right.
    """
    space = objective.space
    parent, column = np.nonzero(np.tile(space.is_signed & ~space.separate, (len(parents), 1)))
    chosen, reduced = parents[parent], reduced_chi2(objective, parents.chi2[parent])
    stiffness = reduced[:, None, None] * _FOLLOWING * (space.scale / space.width) ** 2
    moves = damped_step(objective, chosen.normal, np.eye(len(space.names))[column, None] / space.rows, stiffness)
    shifts = -2 * parents.x[parent, 0, column] / space.scale[column]
    forces = shifts / moves[np.arange(len(moves)), 0, column]
    x = (chosen.x + space.scale * forces[:, None, None] * moves).clip(*space.limits(searching=True))
    rises = forces * shifts / reduced
    loosest = [k for k in np.argsort(rises) if _NOT_ZERO < rises[k] < _LOOSEST]
    return _moved(space, chosen[loosest], x[loosest], units)


def _moved(space: ParameterSpace, points: Population, x: np.ndarray, units: np.ndarray | float) -> Population:
    """The points at new places, less those that have hardly moved."""
    is_new = abs((x - points.x) / (space.scale * units))[..., space.is_main].max(axis=(1, 2)) > _NEW
    return replace(points, x=x)[is_new]
