"""Random experiments for the discovery benchmark: qubits and cavities with terms that the estimators must find."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
import qutip as qt
from draws import either_sign, spread

import mhavok_lite as mh
from mhavok_lite.models.terms import Subsystems

T = np.linspace(0, 12, 150)
NOISE = (0.02, 0.05)
SPARE_LEVELS = 3  # which the simulated cavities have beyond the fitted ones, as a real one would


@dataclass
class Experiment:
    """What both estimators may know. An initial state has a Bloch vector or an amplitude for each subsystem."""

    dims: list[int]
    given: list[str]  # the terms known to be there, though not their values
    prepared: list[list]
    with_correlators: bool

    @cached_property
    def parts(self) -> Subsystems:
        return Subsystems(self.dims, int(np.prod(self.dims)))

    def terms(self, kind: str) -> dict[str, qt.Qobj]:
        """The default candidates of `discover`."""
        return {term.name: self.parts.operator(term.code) for term in self.parts.terms() if term.kind == kind}

    def with_spare_levels(self) -> "Experiment":
        dims = [levels if levels == 2 else levels + SPARE_LEVELS for levels in self.dims]
        return Experiment(dims, self.given, self.prepared, self.with_correlators)

    @cached_property
    def states(self) -> list[qt.Qobj]:
        return [qt.tensor(list(map(local_state, self.dims, prepared))) for prepared in self.prepared]

    @cached_property
    def observables(self) -> dict[str, qt.Qobj]:
        """X, Y, Z of each qubit and x, p of each cavity. The correlators close their equations of motion."""
        operator, sites = self.parts.operator, range(len(self.dims))
        paulis = [f"{axis}{k}" for k in sites if self.dims[k] == 2 for axis in "XYZ"]
        codes = paulis + [f"a{k}" for k in sites if self.dims[k] > 2]
        if self.with_correlators:
            for k in (k for k in sites if self.dims[k] > 2):
                codes += [f"n{k}", f"a{k} ** 2", f"n{k} * a{k}", f"n{k} * (n{k} - 1)"]
            for j, k in combinations(sites, 2):
                if self.dims[j] == self.dims[k] == 2:
                    codes += [f"{first}{j} * {second}{k}" for first, second in product("XYZ", repeat=2)]
                else:
                    codes += [f"a{j}.dag() * a{k}", f"a{j} * a{k}", f"n{j} * a{k}", f"a{j} * n{k}"]
        observables = {}
        for code, op in zip(codes, map(operator, codes), strict=True):
            observables |= (
                {code: op} if op.isherm else {f"x of {code}": op + op.dag(), f"p of {code}": 1j * (op.dag() - op)}
            )
        return observables

    def system(self) -> mh.System:
        hamiltonian, jumps = (
            [(name, op) for name, op in self.terms(kind).items() if name in self.given]
            for kind in ("hamiltonian", "jump")
        )
        return mh.System(
            hamiltonian=hamiltonian,
            jumps=jumps,
            state=lambda prepared: self.states[round(prepared)],
            observables=self.observables,
        )


def local_state(levels: int, value) -> qt.Qobj:
    """A qubit with a Bloch vector, or a cavity in a coherent state."""
    if levels == 2:
        return (1 + value[0] * qt.sigmax() + value[1] * qt.sigmay() + value[2] * qt.sigmaz()) / 2
    return qt.coherent(levels, value, method="analytic").unit().proj()


def measure(experiment: Experiment, truth: dict[str, float], random: np.random.Generator) -> mh.Scan:
    """A noisy trace from each initial state, by `qutip.mesolve`."""
    real, noise = experiment.with_spare_levels(), spread(random, *NOISE)
    hamiltonian = sum(truth[name] * op for name, op in real.terms("hamiltonian").items() if name in truth)
    jumps = [np.sqrt(truth[name]) * op for name, op in real.terms("jump").items() if name in truth]
    generator, traces = qt.liouvillian(hamiltonian.to("csr"), [jump.to("csr") for jump in jumps]), []
    for state in real.states:
        values = np.real(qt.mesolve(generator, state, T, e_ops=list(real.observables.values())).expect).T
        traces.append(mh.Trace(T, random.normal(values, noise), list(real.observables)))
    return mh.Scan(traces, {"prepared": range(len(traces))})


def direction(random: np.random.Generator) -> np.ndarray:
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)


def qubits(count: int, random: np.random.Generator, with_correlators: bool) -> tuple[Experiment, dict[str, float]]:
    """No term is given. Each qubit has a detuning, and there are some drives, couplings and jumps."""
    prepared = [[direction(random) for _ in range(count)] for _ in range(4)]
    experiment = Experiment([2] * count, [], prepared, with_correlators)
    truth = {f"Z{k}": either_sign(random, 0.3, 1.5) for k in range(count)}
    others = [name for name in experiment.terms("hamiltonian") if name not in truth]
    for name in random.choice(others, random.integers(count, 2 * count + 2), replace=False):
        truth[str(name)] = either_sign(random, 0.03, 1)
    for name in random.choice(list(experiment.terms("jump")), random.integers(1, count + 2), replace=False):
        truth[str(name)] = spread(random, 0.02, 0.1)
    return experiment, truth


def cavities(
    dims: list[int], amplitude: float, random: np.random.Generator, with_correlators: bool
) -> tuple[Experiment, dict[str, float]]:
    """Frequencies and losses are given. Kerr and exchange are always there; cross-Kerr and dephasing mostly."""
    given, always, further = {}, {}, {}
    for k, levels in enumerate(dims):
        if levels == 2:
            given |= {f"Z{k}": -random.uniform(1, 2), f"decay{k}": spread(random, 0.03, 0.15)}
            always["exchange0_1"] = spread(random, 0.1, 0.6)
        else:
            given |= {f"frequency{k}": random.uniform(2, 4), f"loss{k}": spread(random, 0.05, 0.25)}
            always[f"kerr{k}"] = either_sign(random, 0.1, 1)
    if len(dims) > 1:
        further["cross_kerr0_1"] = either_sign(random, 0.05, 0.5)
    further[f"dephasing{len(dims) - 1}"] = spread(random, 0.02, 0.1)
    prepared = [
        [direction(random) if levels == 2 else size * np.exp(2j * np.pi * random.random()) for levels in dims]
        for size in (amplitude, 0.6 * amplitude)
    ]
    truth = given | always | {name: value for name, value in further.items() if random.random() < 0.75}
    return Experiment(dims, list(given), prepared, with_correlators), truth
