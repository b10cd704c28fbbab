"""Random experiments for the benchmarks: the built-in models, and systems as a user would write them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import qutip as qt

import mhavok_lite as mh

PLUS = (qt.basis(2, 0) + qt.basis(2, 1)).unit()


@dataclass
class Draw:
    """A model with its true values. ``recover`` gets the model, the data and ``options``, and nothing else."""

    model: Any
    truth: dict[str, float]
    settings: dict[str, Any]  # the other arguments of simulate
    options: dict[str, Any] = field(default_factory=dict)
    unsigned: tuple[str, ...] = ()  # whose sign the data cannot show
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # from which the truth was drawn

    def simulate(self, **changes: Any) -> Any:
        return mh.simulate(self.model, **self.truth | self.settings | changes)


def spread(random: np.random.Generator, low: float, high: float) -> float:
    """Evenly over the decades."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def either_sign(random: np.random.Generator, low: float, high: float) -> float:
    return random.choice([-1, 1]) * spread(random, low, high)


def cavities(model: str, random: np.random.Generator, photons: tuple[float, float] = (0.4, 2)) -> Draw:
    """One or two modes. The temperature is known in half of the draws."""
    modes = ["x", "y"] if random.random() < 0.75 else ["x"]
    truth = {f"omega_{mode}": random.uniform(2, 8) for mode in modes}
    truth |= {"kappa": spread(random, 0.03, 1.2), "temperature": random.choice([0, random.uniform(0.3, 2)])}
    if model == "kerr":
        truth |= {f"chi_{mode}": either_sign(random, 0.3, 3) for mode in modes}
        truth |= {"chi_xy": random.choice([0, either_sign(random, 0.1, 1)])} if "y" in modes else {}
    elif model == "jaynes-cummings":
        truth |= {"omega_q": truth["omega_x"] + random.uniform(-1.5, 1.5), "g": spread(random, 0.2, 1)}
        truth |= {"gamma": spread(random, 0.02, 0.3), "gamma_phi": spread(random, 0.005, 0.05)}
    elif model == "modulated":
        truth |= {"delta": spread(random, 0.5, 10), "omega_f": spread(random, 0.5, 3)}
    bath = str(random.choice(["common", "independent"]))
    settings = {
        "modes": len(modes),
        "bath": bath,
        "t": np.linspace(0, min(random.uniform(15, 30), 12 / truth["kappa"]), random.integers(300, 600)),
        "noise": spread(random, 0.01, 0.08),
        "cutoff": int(photons[1] + 5 * np.sqrt(photons[1]) + 5) if model in ("kerr", "jaynes-cummings") else None,
    }
    for mode in modes:
        settings[f"alpha_{mode}"] = np.sqrt(spread(random, *photons)) * np.exp(2j * np.pi * random.random())
    known = {"temperature": truth.pop("temperature")} if random.random() < 0.5 else {}
    return Draw(model, truth, settings | known, {"bath": bath, "known": known})


def bright_kerr(random: np.random.Generator) -> Draw:
    """Separate baths, and shifts small enough for the samples to follow the ladder."""
    draw = cavities("kerr", random, photons=(4, 400))
    photons = max(abs(value) ** 2 for name, value in draw.settings.items() if "alpha" in name)
    draw.truth |= {name: value * 4 / photons for name, value in draw.truth.items() if "chi" in name}
    draw.settings |= {"bath": "independent", "cutoff": None}
    draw.options["bath"] = "independent"
    return draw


def own(random: np.random.Generator, ranges: dict, duration: float, *, bounds=(), unsigned=(), **parts: Any) -> Draw:
    """A system that holds no values. Only the parameters in ``bounds`` are told their range."""
    system = mh.System(parameters={name: ranges[name] if name in bounds else None for name in ranges}, **parts)
    truth = {name: random.uniform(*ends) for name, ends in ranges.items()}
    settings = {"t": np.linspace(0, duration, random.integers(200, 400)), "noise": spread(random, 0.01, 0.04)}
    return Draw(system, truth, settings, unsigned=unsigned, ranges=ranges)


def transmon(random: np.random.Generator) -> Draw:
    b = qt.destroy(3)
    return own(
        random,
        {"detuning": (-2, 2), "anharmonicity": (-10, -3), "drive": (2, 7), "gamma": (0.03, 0.2), "phi": (0.02, 0.1)},
        20,
        unsigned=("detuning", "anharmonicity", "drive"),
        hamiltonian=[("detuning", qt.num(3)), ("anharmonicity", qt.fock_dm(3, 2)), ("drive", (b + b.dag()) / 2)],
        jumps=[("gamma", b), ("phi", qt.num(3))],
        state=qt.basis(3, 0),
        observables={"P1": qt.fock_dm(3, 1), "P2": qt.fock_dm(3, 2)},
    )


def transmon_in_volts(random: np.random.Generator) -> Draw:
    draw = transmon(random)
    draw.options = {"calibrated": False, "t0": "fit"}
    return draw


def qubit_pair(random: np.random.Generator, detunings: tuple[float, float] = (-6, 6)) -> Draw:
    a, b = qt.destroy(2) & qt.qeye(2), qt.qeye(2) & qt.destroy(2)
    return own(
        random,
        {"w_a": detunings, "w_b": detunings, "J": (0.3, 3), "zz": (-2, 2), "gamma": (0.03, 0.15)},
        20,
        hamiltonian=[
            ("w_a", a.dag() * a),
            ("w_b", b.dag() * b),
            ("J", a.dag() * b + b.dag() * a),
            ("zz", a.dag() * a * b.dag() * b),
        ],
        jumps=[("gamma", a), ("gamma", b)],
        state=PLUS & PLUS,
        observables={"X_a": a + a.dag(), "Y_a": 1j * (a.dag() - a), "X_b": b + b.dag(), "Y_b": 1j * (b.dag() - b)},
    )


def resonant_pair(random: np.random.Generator) -> Draw:
    return qubit_pair(random, detunings=(1.9, 2.1))


def chain(random: np.random.Generator, sites: int = 4) -> Draw:
    """One excitation, put in and read out at the first site."""
    a, vacuum = qt.enr_destroy([2] * sites, 1), qt.enr_fock([2] * sites, 1, [0] * sites)
    energies = [(f"w{k}", a[k].dag() * a[k]) for k in range(sites)]
    hops = [(f"J{k}", a[k].dag() * a[k + 1] + a[k + 1].dag() * a[k]) for k in range(sites - 1)]
    return own(
        random,
        {name: (-3, 3) for name, _ in energies} | {name: (1.5, 4) for name, _ in hops} | {"gamma": (0.05, 0.2)},
        20,
        unsigned=tuple(name for name, _ in hops),
        hamiltonian=energies + hops,
        jumps=[("gamma", site) for site in a],
        state=(vacuum + a[0].dag() * vacuum).unit(),
        observables={"X": a[0] + a[0].dag(), "Y": 1j * (a[0].dag() - a[0])},
    )


def swept_qubit(random: np.random.Generator) -> Draw:
    """A driven qubit whose frequency is modulated."""
    return own(
        random,
        {"drive": (4, 12), "depth": (2, 20), "omega": (4, 20), "gamma": (0.05, 0.3)},
        5,
        bounds=("depth", "omega"),
        unsigned=("drive",),
        hamiltonian=[("drive", qt.sigmax() / 2), (lambda t, depth, omega: depth * np.cos(omega * t), qt.num(2))],
        jumps=[("gamma", qt.destroy(2))],
        state=qt.basis(2, 0),
        observables={"P": qt.num(2)},
    )


def chevron(random: np.random.Generator) -> Draw:
    """From 3 to 15 swaps, with wings that may be aliased, and an unknown gain."""
    truth = {"g": spread(random, 1, 5), "slope": spread(random, 3, 40), "resonance": random.uniform(-0.7, 0.7)}
    settings = {str(random.choice(["gamma", "gamma_back", "loss"])): spread(random, 0.02, 0.3), "gamma_phi": 0.02}
    settings |= {"t": np.linspace(0.2, 10, 60), "over": {"flux": np.linspace(-1, 1, 31)}}
    return Draw("chevron", truth, settings | {"noise": spread(random, 0.02, 0.15)}, {"calibrated": False})


KINDS = {
    "`oscillator`": lambda random: cavities("oscillator", random),
    "`kerr`": lambda random: cavities("kerr", random),
    "`kerr`, 2 to 4 photons": lambda random: cavities("kerr", random, photons=(2, 4)),
    "`kerr`, 4 to 400 photons": bright_kerr,
    "`jaynes-cummings`": lambda random: cavities("jaynes-cummings", random),
    "`modulated`": lambda random: cavities("modulated", random),
    "`chevron`": chevron,
    "Driven transmon": transmon,
    "The same in volts, with `t0` fitted": transmon_in_volts,
    "Two qubits": qubit_pair,
    "Two nearly resonant qubits": resonant_pair,
    "Chain of four, from one end": chain,
    "Chain of six, from one end": lambda random: chain(random, 6),
    "Qubit with a swept frequency": swept_qubit,
}
