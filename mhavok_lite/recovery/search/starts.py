"""The starts of a search: those that the task gives, and independent groups of random ones."""

from itertools import count

import numpy as np

from ..setup.task import Task
from .descent import Population
from .objective import Objective
from .rounds import FEWEST_STARTS, Round

_GIVEN = frozenset(["given"])  # all given starts count as one group, since they are not independent


class Starts:
    """Draws the starts of each round, and remembers them, so that a result can say where it came from."""

    def __init__(self, task: Task, objective: Objective, random: np.random.Generator) -> None:
        self.task, self.objective, self.random = task, objective, random
        self.x = task.space.points(task.starts)
        self.given = Population.of(objective, self.x, np.arange(len(self.x)), _GIVEN)
        self._group_numbers = count()

    def draw(self, plan: Round, minima: Population) -> list[Population]:
        """The groups of a round, which comes after those that found these minima."""
        space = self.task.space
        groups = [self._group(space.widened(plan.band_factor).draw(self.random, size)) for size in plan.group_sizes]
        if plan.number < len(self.task.approximate_solvers):  # each gets to work once on the given and the best
            groups[0] += self.given[: max(len(groups[0]) // 2, FEWEST_STARTS)] + minima[:1]
        return groups

    def _group(self, x: np.ndarray) -> Population:
        origins = len(self.x) + np.arange(len(x))
        self.x = np.concatenate([self.x, x])
        return Population.of(self.objective, x, origins, frozenset([next(self._group_numbers)]))
