"""Time blind fits of driven and of closed systems, in runs of mesolve and against a gradient fit with dynamiqs.

    pip install -e ".[benchmark]"
    python benchmarks/driven.py

The tables go to book/driven.txt, which the book's performance page includes. Name sections to renew only
those. Times are processor times.
"""

import time
from functools import partial
from pathlib import Path

import draws
import numpy as np
import qutip as qt
from scipy.optimize import minimize
from speed import duration, run, table

import mhavok_lite as mh

OUTPUT = Path(__file__).resolve().parents[1] / "book" / "driven.txt"
X, Y, Z, N, GROUND = qt.sigmax(), qt.sigmay(), qt.sigmaz(), qt.num(2), qt.basis(2, 0)
AS_GOOD = 4  # χ² above the truth's
DRAWS = 15  # of each kind that is counted in runs; their costs differ tenfold
MOST_STARTS = 40  # of the gradient fit


def landau_zener(random):
    hamiltonian = [("gap", X / 2), (lambda t, rate: rate * (t - 8), Z / 2)]
    parts = {"hamiltonian": hamiltonian, "state": GROUND, "observables": {"P": N}}
    return draws.own(random, {"gap": (2, 4), "rate": (2, 8)}, 16, bounds=["rate"], **parts)


def square_pulse(random):
    return draws.own(
        random,
        {"height": (3, 12), "length": (1, 8), "detuning": (-3, 3), "gamma": (0.05, 0.3)},
        10,
        bounds=["height", "length"],
        hamiltonian=[(lambda t, height, length: height * (t < length), X / 2), ("detuning", N)],
        jumps=[("gamma", qt.destroy(2))],
        state=GROUND,
        observables={"P": N, "X": X},
    )


def stirap(random):
    level = [qt.basis(3, k) for k in range(3)]
    first, second = ((level[k] * level[k + 1].dag() + level[k + 1] * level[k].dag()) / 2 for k in range(2))
    return draws.own(
        random,
        {"pump": (4, 12), "stokes": (4, 12), "delay": (0.5, 2), "detuning": (-2, 2), "gamma": (0.1, 0.5)},
        10,
        bounds=["pump", "stokes", "delay"],
        hamiltonian=[
            (lambda t, pump, delay: pump * np.exp(-((t - 5 - delay / 2) ** 2) / 2), first),
            (lambda t, stokes, delay: stokes * np.exp(-((t - 5 + delay / 2) ** 2) / 2), second),
            ("detuning", level[1].proj()),
        ],
        jumps=[("gamma", level[0] * level[1].dag())],
        state=level[0],
        observables={"P1": level[1].proj(), "P2": level[2].proj()},
    )


def ising_chain(count, random):
    x, y, z = ([qt.expand_operator(operator, [2] * count, k) for k in range(count)] for operator in (X, Y, Z))
    terms = [(f"x{k}", x[k]) for k in range(count)] + [(f"z{k}", z[k]) for k in range(count)]
    terms += [(f"J{k}", z[k] * z[k + 1]) for k in range(count - 1)]
    state = qt.tensor([qt.rand_ket(2, seed=random) for _ in range(count)])
    observables = {f"{axis}{k}": own[k] for axis, own in zip("XYZ", (x, y, z), strict=True) for k in range(count)}
    ranges = {name: (0.5, 1.5) for name, _ in terms}
    draw = draws.own(random, ranges, 4, hamiltonian=terms, state=state, observables=observables)
    draw.settings["t"] = np.linspace(0, 4, 60)
    return draw


def laboratory_frame(random):
    """A qubit at 5 GHz, over 200 ns. The fit has rough values, as anyone has who knows the drive's frequency."""
    carrier = 2 * np.pi * 5
    system = mh.System(
        parameters={"w": carrier + 0.01, "drive": 0.1, "gamma": None},
        hamiltonian=[("w", N), (lambda t, drive: drive * np.cos(carrier * t), X)],
        jumps=[("gamma", qt.destroy(2))],
        state=GROUND,
        observables={"P": N},
    )
    truth = {"w": carrier + random.uniform(0.01, 0.04), "drive": random.uniform(0.08, 0.15), "gamma": 0.003}
    return draws.Draw(system, truth, {"t": np.linspace(0, 200, 100), "noise": 0.02})


def two_kerr_modes(alpha, t, random):
    settings = {"t": t, "noise": 0.05, "alpha_x": alpha, "alpha_y": alpha}
    settings["cutoff"] = 10 if alpha == 1 else 16
    return draws.Draw("kerr", {"chi_x": 2, "chi_y": 3}, settings, {"known": {"temperature": 2}})


IN_RUNS = {  # the draw, and the goal in runs of mesolve
    "Modulated qubit": (draws.swept_qubit, 60),
    "Landau-Zener sweep": (landau_zener, 100),
    "Square pulse of unknown length": (square_pulse, 100),
    "STIRAP": (stirap, 100),
    "Closed chain of 6 qubits, 17 unknowns": (partial(ising_chain, 6), 1000),
}
IN_SECONDS = {  # the draw, and the goal
    "Closed chain of 8 qubits, 23 unknowns": (partial(ising_chain, 8), 60),
    "A 5 GHz drive in the laboratory frame": (laboratory_frame, 20),
    "The paper's Kerr case": (partial(two_kerr_modes, 1, np.linspace(0, 50, 5001)), 1),
    "Two Kerr modes with 4 photons each, common bath": (partial(two_kerr_modes, 2, np.linspace(0, 15, 600)), 30),
}


def processor_time(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def by_mesolve(system, t, values):
    terms = [values[w] * h if isinstance(w, str) else qt.QobjEvo([h, w], args=values) for w, h in system.hamiltonian]
    jumps = [np.sqrt(values[rate]) * jump for rate, jump in system.jumps]
    observables = list(system.observables.values())
    return np.real(qt.mesolve(sum(terms[1:], terms[0]), system.state, t, jumps, e_ops=observables).expect).T


def blind_fit(make, seed):
    """The draw, its trace, the χ² to reach, the time of our fit, and whether that reached it."""
    random = np.random.default_rng(seed)
    draw = make(random)
    clean, noise = draw.simulate(noise=0), draw.settings["noise"]
    trace = mh.Trace(clean.t, random.normal(clean.values, noise), clean.channels)
    goal = np.sum((trace.values - clean.values) ** 2) / noise**2 + AS_GOOD
    seconds, result = processor_time(partial(mh.recover, trace, draw.model, progress=False, **draw.options))
    return draw, trace, goal, seconds, np.sum(result.residuals**2) / noise**2 < goal


def against_goal(value, goal, unit):
    return f"{goal}{unit}{'' if value <= goal else ', missed'}"


def fits():
    rows = []
    for name, (make, goal) in IN_RUNS.items():
        ours, ratios, found = [], [], 0
        for seed in range(DRAWS):
            draw, trace, _, seconds, is_found = blind_fit(make, seed)
            once = np.median(
                [processor_time(partial(by_mesolve, draw.model, trace.t, draw.truth))[0] for _ in range(5)]
            )
            ours.append(seconds)
            ratios.append(seconds / once)
            found += int(is_found)
        runs = np.median(ratios)
        cost = f"{runs:.0f} ({min(ratios):.0f} to {max(ratios):.0f})"
        rows.append([name, f"{found} of {DRAWS}", duration(np.median(ours)), cost, against_goal(runs, goal, " runs")])
    for name, (make, goal) in IN_SECONDS.items():
        *_, seconds, is_found = blind_fit(make, 0)
        rows.append([name, f"{int(is_found)} of 1", duration(seconds), "–", against_goal(seconds, goal, " s")])
    return table(["Blind fit", "Found", "Time", "In `mesolve` runs", "Goal"], rows)


def gradient_fit(draw, trace, goal, random):
    """L-BFGS on the compiled gradient of χ², from random starts. The times to compile and to search; and the starts."""
    import dynamiqs as dq
    import jax
    import jax.numpy as jnp

    dq.set_precision("double")
    dq.set_progress_meter(False)
    x, n, lower = (dq.asqarray(jnp.asarray(operator.full())) for operator in (X / 2, N, qt.destroy(2)))

    def chi2(values):
        drive, depth, omega, gamma = values
        hamiltonian = drive * x + dq.modulated(lambda t: depth * jnp.cos(omega * t), n)
        solved = dq.mesolve(hamiltonian, [jnp.sqrt(gamma) * lower], dq.basis(2, 0), trace.t, exp_ops=[n])
        return jnp.sum((solved.expects[0].real - trace["P"]) ** 2) / draw.settings["noise"] ** 2

    compiled, bounds = jax.jit(jax.value_and_grad(chi2)), np.array(list(draw.ranges.values()))

    def with_gradient(values):
        value, gradient = compiled(values)
        return float(value), np.array(gradient)

    to_compile, start = processor_time(partial(with_gradient, bounds.mean(axis=1)))[0], time.process_time()
    for starts in range(1, MOST_STARTS + 1):
        if minimize(with_gradient, random.uniform(*bounds.T), jac=True, bounds=bounds, method="L-BFGS-B").fun < goal:
            return to_compile, time.process_time() - start, f"{starts}"
    return to_compile, time.process_time() - start, f"not in {MOST_STARTS}"


def gradients():
    rows = []
    for seed in range(5):
        draw, trace, goal, ours, is_found = blind_fit(draws.swept_qubit, seed)
        to_compile, to_search, starts = gradient_fit(draw, trace, goal, np.random.default_rng(seed))
        theirs = [f"{duration(seconds)} ({seconds / ours:.2g}×)" for seconds in (to_search, to_compile + to_search)]
        rows.append([f"{seed + 1}", duration(ours) + ("" if is_found else ", not found"), *theirs, starts])
    return table(["Draw", "`recover`", "dynamiqs, compiled", "With compilation", "Its starts"], rows)


if __name__ == "__main__":
    run({"fits": fits, "gradients": gradients}, OUTPUT, __doc__)
