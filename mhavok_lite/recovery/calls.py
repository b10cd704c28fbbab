"""The public calls of the recovery."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from tqdm import tqdm

from .._checks import InputError, one_of, real_number, whole_number
from .._progress import progress_bar
from .._threads import one_thread
from ..data.scan import Scan
from ..data.trace import Trace
from ..lindblad.system import System
from ..models import MODELS, chevron
from ..models.cavities import Setup, split_amplitudes
from ..models.lines import CHANNELS, spectrum_of_parts
from .outcome import outcome
from .result import Ranking, Recovery
from .search.multistart import SearchResult, find_minima
from .search.noise import NUMERICAL, deviance
from .search.rounds import LONG_FIT, expected_seconds, expected_solves
from .search.scales import with_measured_scales
from .setup.cavities import NO_MODES, Cavities
from .setup.channels import as_scan, real_channels
from .setup.chevron import chevron_task
from .setup.own_system import OwnModel
from .setup.task import Task
from .setup.timescales import some_spectra
from .verdict.judge import Assessment, judge
from .verdict.score import with_likeliest_missing

_VALUES_FOR_EACH = 3  # data values for each unknown; with fewer, nothing is left to check the fit with
_LEAST_EFFORT = 0.1  # which is one round already
_FAST_FRAME = 10  # times the band of the signal, from which a rotating frame would save most of the time
_RANKING_FLOOR = 100 * NUMERICAL  # share of the signal below which a better fit earns a model nothing

Timing = float | Literal["fit"] | tuple[float, float] | None


@one_thread()
def recover(
    trace: Trace | Scan,
    model: str | System,
    *,
    bath: str = "common",
    known: Mapping[str, complex] | None = None,
    calibrated: bool = True,
    bath_phase: float = 0.0,
    qubit: str = "ground",
    t0: Timing = None,
    cutoff: int | None = None,
    free: Sequence[str] = (),
    separate: Sequence[str] = (),
    effort: float = 1.0,
    seed: int = 0,
    progress: bool | None = None,
) -> Recovery:
    """Recover a system's parameters from a trace or a scan, with one-sigma errors and no starting values.

    The spectrum sets the scales of a global search, which fits the master equation by least squares. A built-in
    model's initial guesses, as by `read_parameters`, and a system's rough values are starts among the random ones.

    Parameters
    ----------
    trace
        A `Trace`, or a `Scan` whose settings are parameters of the model. Channels go by the names that `simulate`
        gives them; others are left out with a warning. With no ``y`` channel one cavity is fitted. A complex channel
        ``x`` stands for x + i p_x. With one quadrature alone, frequencies are taken to be positive. A chevron takes
        every channel as a population, and its one setting under any name.
    model
        ``"oscillator"``, ``"kerr"``, ``"jaynes-cummings"``, ``"modulated"``, ``"chevron"``, or a `System`.
    bath, bath_phase, qubit
        As in `simulate`; for the built-in cavities.
    known
        Parameters to hold at given values, such as ``{"temperature": 2}``.
    calibrated
        False for a trace in volts: each pair of quadratures, and each other channel, then has an unknown gain,
        phase and offset.
    t0
        When the state was prepared: a time, ``"fit"``, or bounds ``(low, high)`` to fit it within. Default: at 0,
        but at the first sample if that comes before 0, or over ten lengths of the trace after it (one length for
        the oscillator). A chevron fits it by default. The functions of a `System` see the trace's own clock as
        their ``t``, as in ``mesolve``; but with any ``t0`` given, they see the time since the preparation.
    cutoff
        Fock levels in each cavity. Default: none where a closed form holds, or else raised until the fit no longer
        changes.
    free
        Parameters to fit that ``"modulated"`` otherwise holds at zero: ``"phase_f"`` and the Kerr shifts.
    separate
        What each trace of a scan has on its own: parameters by name and, without calibration, ``"gain"`` and
        ``"offset"``. Everything else is shared.
    effort
        A factor on how many rounds the search may take, and on how often it must find its best fit.
    seed
        Of the random starts.
    progress
        Whether to show progress. Default: after a few seconds, in a terminal or a notebook.

    Returns
    -------
    Recovery
        Look at ``verdict`` and ``warnings`` before the numbers.
    """
    scan, given, apart, freed = (
        as_scan(trace),
        checked_known(known),
        checked_names("separate", separate),
        checked_names("free", free),
    )
    options = Options.checked(trace, effort, seed, progress)
    settings: dict[str, Any] = {"bath": bath, "bath_phase": bath_phase, "qubit": qubit}
    if not isinstance(model, System):
        one_of("model", model, [*MODELS, chevron.NAME])
    if not isinstance(model, System) and model in MODELS:
        scan = _cavity_channels(scan)
        setup, spectra = _setup(scan, model, settings), some_spectra(scan, spectrum_of_parts)
        task = Cavities.of(scan, spectra, setup, given, calibrated, t0, freed).task(t0, apart, cutoff)
        return _recover(task, settings, options)[0]
    if (bath, bath_phase, qubit, cutoff) != ("common", 0, "ground", None) or freed:
        raise InputError("bath, bath_phase, qubit, cutoff and free belong to the built-in cavities. Drop them.")
    if isinstance(model, System):
        own = OwnModel(scan, model, given, calibrated, t0, apart)
        return _recover(own.task(), {}, options, own)[0]
    return _recover(chevron_task(scan, given, calibrated, t0, apart), {}, options)[0]


@one_thread()
def read_parameters(
    trace: Trace,
    model: str,
    *,
    bath: str = "common",
    known: Mapping[str, complex] | None = None,
    calibrated: bool = True,
    bath_phase: float = 0.0,
    t0: float | None = None,
) -> dict[str, float]:
    """Read a built-in model's parameters from the modes of a trace and their amplitudes: the quick estimate.

    This is the first start of `recover`, whose arguments it takes. No master equation is solved, so nothing checks
    the model and there are no errors. The temperature is not read, and the qubit's rates are rough.

    Returns
    -------
    dict
        The value of each parameter that is not known.
    """
    scan = _cavity_channels(as_scan(trace))
    setup = _setup(scan, model, {"bath": bath, "bath_phase": bath_phase})
    cavities = Cavities.of(scan, some_spectra(scan, spectrum_of_parts), setup, checked_known(known), calibrated, t0)
    if not cavities.timescales.spectrum.modes:
        raise InputError(NO_MODES)
    return {name: cavities.guesses[0][name] for name in cavities.names if name != "temperature"}


@one_thread()
def rank_models(
    trace: Trace | Scan,
    *,
    bath: str = "common",
    known: Mapping[str, complex] | None = None,
    calibrated: bool = True,
    bath_phase: float = 0.0,
    qubit: str = "ground",
    t0: Timing = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool | None = None,
) -> Ranking:
    """Fit every built-in cavity model to a trace, and rank them by the Bayesian information criterion.

    The arguments are those of `recover`. Each model takes from ``known`` the parameters that it has. A model
    with no qubit predicts zero for the qubit's channels.

    Returns
    -------
    Ranking
        A sequence of `Recovery`, best first. The best may still be wrong: look at its ``ok``.
    """
    scan, given = _cavity_channels(as_scan(trace)), split_amplitudes(checked_known(known))
    options = Options.checked(trace, effort, seed, progress)
    settings: dict[str, Any] = {"bath": bath, "bath_phase": bath_phase, "qubit": qubit}
    setups = [_setup(scan, model, settings) for model in MODELS]
    for name in given:
        one_of("parameter", name, {"kappa": 0, "temperature": 0} | {n: 0 for setup in setups for n in setup.defaults})
    spectra, scored, skipped = some_spectra(scan, spectrum_of_parts), [], {}
    for setup in setups:
        own = {name: value for name, value in given.items() if name in setup.defaults}
        try:
            task = Cavities.of(scan, spectra, setup, own, calibrated, t0).task(t0)
            result, fitted = _recover(task, settings, options)
        except InputError as error:
            skipped[setup.model.name] = str(error)
            continue
        scored.append((deviance(task, fitted, _RANKING_FLOOR) + len(task.free) * np.log(task.data.count), result))
    if not scored:
        raise InputError(next(iter(skipped.values())))
    scored.sort(key=lambda pair: pair[0])
    return Ranking(tuple(result for _, result in scored), tuple(score - scored[0][0] for score, _ in scored), skipped)


def checked_known(known: Any) -> Mapping[str, Any]:
    """The argument ``known``."""
    if not isinstance(known, Mapping | None):
        raise InputError(f"known must be a dict such as {{'temperature': 2}}, got {type(known).__name__}.")
    return known or {}


def checked_names(argument: str, given: Any) -> tuple[str, ...]:
    """An argument that lists names."""
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, list | tuple | set) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} must be a list of names, got {given!r}.")
    return tuple(names)


def _cavity_channels(scan: Scan) -> Scan:
    scan = real_channels(scan, list(CHANNELS.values()))
    if not set(CHANNELS["x"]) & set(scan.channels):
        raise InputError(f"The trace has {', '.join(scan.channels)} but no x or p_x. Call the first cavity x.")
    return scan


def _setup(scan: Scan, model: str, settings: dict[str, Any]) -> Setup:
    if isinstance(model, System):
        raise InputError("Only the built-in models can be read from a spectrum. Pass a System to recover.")
    one_of("model", model, MODELS)
    return Setup(MODELS[model], modes=2 if set(CHANNELS["y"]) & set(scan.channels) else 1, **settings)


@dataclass(frozen=True)
class Options:
    """How to search, and whether the result is to hold a scan or its one trace."""

    effort: float
    seed: int
    progress: bool | None
    is_scan: bool

    @classmethod
    def checked(cls, data: Trace | Scan, effort: Any, seed: Any, progress: bool | None) -> "Options":
        effort, seed = real_number("effort", effort, _LEAST_EFFORT), whole_number("seed", seed, 0)
        return cls(effort, seed, progress, isinstance(data, Scan))

    def progress_bar(self, name: str, total: int) -> tqdm:
        return progress_bar(self.progress, desc=name, total=total, unit=" solves", mininterval=1, leave=False)

    def result(self, task: Task, found: SearchResult, assessment: Assessment, **settings: Any) -> Recovery:
        if task.equation:
            task.equation.check_terms(task.values(found.fits[0].x))
        result = outcome(task, found, assessment, settings | {"effort": self.effort, "seed": self.seed})
        return result if self.is_scan else replace(result, trace=task.scan[0])


def warn_if_slow(task: Task, stacklevel: int) -> None:
    """Say at the start of a long fit why it is long."""
    solver = task.first_solver(task.space.points(task.starts) if task.starts else task.space.centre[None, None])
    if (seconds := expected_seconds(task, solver)) < LONG_FIT:
        return
    if task.frame > _FAST_FRAME * task.timescales.band:
        cause = (
            f"its terms turn {task.frame / task.timescales.band:.0f} times faster than the signal. Use a rotating frame"
        )
    elif task.equation and task.equation.fluctuations:
        cause = "each spread and splitting multiplies the solves. Keep only those that matter"
    else:
        cause = (
            f"each solve has {len(task.free)} unknowns and {task.data.count:,} values, and so is slow. "
            "Keep fewer levels or traces, or give parameters as known"
        )
    text = f"This fit may take {seconds / 60:.0f} min, by a rough estimate, since {cause}."
    warnings.warn(text, stacklevel=stacklevel + 1)


def has_enough_values(task: Task) -> bool:
    """Whether enough is left over after a fit to check it with."""
    return task.data.count >= _VALUES_FOR_EACH * _unknowns(task)


def _unknowns(task: Task) -> int:
    return int(np.where(task.space.separate, len(task.scan), 1).sum())


def _recover(
    task: Task, settings: dict[str, Any], options: Options, own: OwnModel | None = None
) -> tuple[Recovery, np.ndarray]:
    """Search and judge. The result comes with its fitted values in the shape of the data."""
    if not task.free:
        raise InputError(
            "Every parameter is known, so there is nothing to recover. Free one, or use simulate or discover."
        )
    if not has_enough_values(task):
        raise InputError(
            f"The trace has {task.data.count} values for {_unknowns(task)} parameters, and needs three for each. "
            "Measure more, or give more as known."
        )
    warn_if_slow(task, stacklevel=4)
    with options.progress_bar(task.name, expected_solves(task, options.effort)) as bar:
        task = with_measured_scales(task, options.seed, bar.update)
        found = find_minima(task, options.effort, options.seed, bar.update)
        assessment = judge(task, found)
        if own and assessment.has_misfit:
            assessment = with_likeliest_missing(assessment, own, task)
    return options.result(task, found, assessment, **settings), found.fits[0].fitted
