"""Weights, rates and states as functions of named parameters, for many sets of values at once."""

import cmath
import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import InputError

Values = dict[str, float]
Batch = Mapping[str, Any]  # values as numbers, or as arrays that broadcast to one shape

DIFFERENCE = 1e-5  # of a parameter's scale; a central difference then errs by 1e-10 from curvature and round-off alike
_AT_THE_START = np.zeros(1)
_FEW = 5  # up to this many calls with numbers are quicker than one call with arrays and its check
_SAME = 1e-12  # relative; the call with arrays may round otherwise than that with numbers


class FunctionFails(InputError):
    """A user's function raises an error, or gives no finite result, at some values."""


def plain(value: Any) -> Any:
    """The formula of a weight that is a parameter."""
    return value


@dataclass(frozen=True, eq=False)
class Formula:
    """A function of the parameters that its arguments name, and perhaps of the time ``t``."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    takes_arrays: bool = False  # known to act on each element of its arguments alone
    smooth: bool = False  # in time, so that an integrator's long steps cannot skip a pulse
    work: float = 0.0  # microseconds for each new point, if that is far more than arithmetic takes

    @classmethod
    def of(cls, function: Callable[..., Any], parameters: Collection[str]) -> "Formula":
        """An argument with a default value follows the time or the parameter of its name, if any, as in QuTiP."""
        arguments = [a for a in inspect.signature(function).parameters.values() if a.kind is not a.VAR_KEYWORD]
        used = [a for a in arguments if a.default is a.empty or a.name in parameters or a.name == "t"]
        names = tuple(argument.name for argument in used)
        if used == arguments[: len(used)] and all(a.kind is not a.KEYWORD_ONLY for a in used):
            return cls(function, names)
        return cls(lambda *values: function(**dict(zip(names, values, strict=True))), names)

    def __call__(self, values: Mapping[str, float]) -> Any:
        return self.at(*[values[name] for name in self.names])

    def at(self, *arguments: Any) -> Any:
        """The value for one number in each argument."""
        try:
            return self.function(*arguments)
        except InputError:
            raise
        except Exception as error:
            given = ", ".join(
                f"{name}={value!r}" if isinstance(value, str) else f"{name}={value:g}"
                for name, value in zip(self.names, arguments, strict=True)
            )
            cause = f"{type(error).__name__}: {error}"
            raise FunctionFails(f"The function of ({given}) fails: {cause}. Correct it, or those values.") from error

    def over_time(self, values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
        """The values at some times, in one call if the function takes an array of them."""
        if "t" not in self.names:
            return np.full(len(times), self(values))
        before, after = (
            [values[name] for name in part]
            for part in (self.names[: self.names.index("t")], self.names[self.names.index("t") + 1 :])
        )
        if len(times) > _FEW:
            with suppress(Exception):  # whatever it raises for arrays, it may well work for numbers
                results, last = self.function(*before, times.copy(), *after), self.at(*before, times[-1], *after)
                if results.shape == times.shape and cmath.isclose(results[-1], last, rel_tol=_SAME):
                    return results
        return np.array([self.at(*before, time, *after) for time in times.tolist()])

    def with_words(self, words: Mapping[str, Sequence[str]]) -> "Formula":
        """The same for settings in words, whose values are their places in these lists."""
        if not (named := set(words) & set(self.names)):
            return self
        if self.takes_arrays:
            raise InputError(f"{min(named)} is a word, and cannot be a weight. Give a function that takes the word.")

        def function(*values: float) -> Any:
            pairs = zip(self.names, values, strict=True)
            return self.at(*(words[name][round(value)] if name in words else value for name, value in pairs))

        return Formula(function, self.names)


class Stencil:
    """The points at which a formula gives its value and its central differences, for a batch of values.

    A derivative is the change for a change of one ``scale`` in a parameter. No difference takes a parameter below zero.
    """

    def __init__(self, formula: Formula, values: Batch, scales: Mapping[str, float]) -> None:
        names = [name for name in formula.names if name != "t"]
        moved = [name for name in scales if name in names]
        self.formula, self.shape = formula, np.broadcast_shapes((1, 1), *{np.shape(values[name]) for name in names})
        points = np.empty((len(names), *self.shape, 1 + 2 * len(moved)))
        self._differences = np.zeros((*self.shape, 1 + len(scales), points.shape[-1]))
        for k, name in enumerate(names):
            points[k] = np.asarray(values[name])[..., None]
        for k, name in enumerate(moved):
            step, pair = DIFFERENCE * scales[name], slice(1 + 2 * k, 3 + 2 * k)
            high, low = np.moveaxis(points[names.index(name), ..., pair], -1, 0)
            high += step
            low -= np.where((low >= 0) & (low < step), 0, step)
            with np.errstate(all="ignore"):
                factor = scales[name] / (high - low)
            self._differences[..., 1 + list(scales).index(name), pair] = factor[..., None] * [1, -1]
        points.flags.writeable = False
        self.size = math.prod(points.shape[1:])
        self.points = points.reshape(len(names), self.size)  # the arguments other than the time
        self._clock = formula.names.index("t") if "t" in formula.names else None
        self._try_arrays = True

    def with_derivatives(self, results: np.ndarray) -> np.ndarray:
        """From the results at the points, shape (size, m), the value and all derivatives, (S, T, 1 + scales, m)."""
        results = results.reshape(*self.shape, self._differences.shape[-1], -1)
        changes = results - results[:, :, :1]  # so that what does not change has no derivative at all
        filled = self._differences @ changes
        filled[:, :, 0] = results[:, :, 0]
        return filled

    def numbers(self, t: np.ndarray = _AT_THE_START) -> np.ndarray:
        """The value and the derivatives of a real formula at m times, shape (S, T, 1 + scales, m)."""
        return self.with_derivatives(self.results(t))

    def results(self, t: np.ndarray) -> np.ndarray:
        """The values of a real formula at each point and each of m times, (size, m)."""
        if not self.formula.takes_arrays:
            return self.results_at(np.arange(self.size), np.broadcast_to(t, (self.size, len(t))))
        results = self.formula.function(*self._arguments(self.points[:, :, None], t))
        return self._real(results if results.shape == (self.size, len(t)) else results * np.ones((self.size, len(t))))

    def results_at(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The same at some points, each with its own row of times."""
        if self.formula.takes_arrays:
            each = zip(self.points.T[rows, :, None, None], t, strict=True)
            results = [
                self.formula.function(*self._arguments(point, own)) * np.ones((1, len(own))) for point, own in each
            ]
            return self._real(np.concatenate(results))
        if (together := self._on_arrays(self.points[:, rows], t)) is not None:
            return self._real(together)
        each = zip(self.points.T[rows].tolist(), t.tolist(), strict=True)
        return self._real(np.array([self._on_numbers(point, own) for point, own in each]))

    def _real(self, results: np.ndarray) -> np.ndarray:
        if results.dtype.kind == "c" and not results.imag.any():  # QuTiP's coefficients are always complex
            results = results.real
        if results.dtype.kind not in "biuf":
            raise InputError(f"The function of ({', '.join(self.formula.names)}) is not always real. Correct it.")
        return results.astype(float, copy=False)

    def _arguments(self, point: Any, t: Any) -> list[Any]:
        arguments = list(point)
        if self._clock is not None:
            arguments.insert(self._clock, t)
        return arguments

    def _on_numbers(self, point: list[float], t: list[float]) -> list[Any]:
        """One call for each time. They are most of a fit's work, so nothing else stands in the loop."""
        arguments = self._arguments([[value] * len(t) for value in point], t)
        with suppress(Exception):  # which `at` then explains
            return list(map(self.formula.function, *arguments))
        return [self.formula.at(*self._arguments(point, time)) for time in t]

    def _on_arrays(self, points: np.ndarray, t: np.ndarray) -> np.ndarray | None:
        """All results in one call, if the function takes arrays and gives at a few places what it gives for numbers."""
        if not self._try_arrays or t.size <= _FEW:
            return None
        try:
            results = self.formula.function(*self._arguments(np.repeat(points, t.shape[1], axis=1), t.flatten()))
        except Exception:  # whatever it raises for arrays, it may well work for numbers
            self._try_arrays = False
            return None
        if np.shape(results) != (t.size,) or np.asarray(results).dtype.kind not in "biufc":
            return None
        results = np.reshape(results, t.shape)
        for row, column in ((0, 0), (len(t) // 2, t.shape[1] // 2), (-1, -1)):
            expected = self.formula.at(*self._arguments(points[:, row].tolist(), float(t[row, column])))
            if not cmath.isclose(results[row, column], expected, rel_tol=_SAME):
                return None
        return results
