"""Step 2: from a task to the minima of χ². Start at `find_minima` in `multistart.py`.

In: a `Task`, the effort and a seed.
Out: a `SearchResult`, which holds the best `Fit`, any that compete with it, and how often the best was found.

Rounds of random starts (`rounds.py`, `starts.py`) are fitted to ever longer time windows (`windows.py`) and then to
all the data (`minima.py`), by damped Gauss-Newton steps (`descent.py`) on χ² (`objective.py`). On the way, new starts
are made near the best (`neighbours.py`). The best minima are refined with the noise that their residuals show
(`refine.py`). Beforehand, `scales.py` corrects the task of a driven system.
"""
