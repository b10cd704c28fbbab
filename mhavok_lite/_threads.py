"""One BLAS thread for work on small matrices.

NumPy and SciPy each bring a thread pool. Code that alternates between them on small matrices runs several
times slower with the pools on than off.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, as a ``with`` block or as the decorator ``@one_thread()``."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
