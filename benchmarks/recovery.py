"""Recover random systems from short noisy records, and count the misses.

    python benchmarks/recovery.py [--draws 40] [--seed 0] [--write]

A draw is recovered if every parameter of its Hamiltonian and kappa is determined, and every determined parameter
lies within four error bars of the truth. Exits 1 unless 95 % of each system's draws are recovered and every miss
is marked not ok. --write stores the table that the book includes.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import mhavok_lite as mh

MODELS = ["oscillator", "kerr", "jaynes-cummings", "modulated"]
MAY_BE_UNDETERMINED = {"temperature", "gamma", "gamma_phi"}
TABLE = Path(__file__).resolve().parent.parent / "book" / "recovery.txt"


def draw(model, random):
    """The true parameters, and the other arguments of simulate."""

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def sign():
        return random.choice([-1, 1])

    modes = ["x", "y"][: 1 + (random.random() < 0.75)]
    truth = {f"omega_{mode}": random.uniform(2, 8) for mode in modes}
    truth |= {"kappa": spread(0.03, 1.2), "temperature": random.choice([0, random.uniform(0.3, 2)])}
    if model == "kerr":
        truth |= {f"chi_{mode}": sign() * spread(0.3, 3) for mode in modes}
        truth |= {"chi_xy": random.choice([0, sign() * spread(0.1, 1)])} if "y" in modes else {}
    elif model == "jaynes-cummings":
        truth |= {"omega_q": truth["omega_x"] + random.uniform(-1.5, 1.5), "g": spread(0.2, 1)}
        truth |= {"gamma": spread(0.02, 0.3), "gamma_phi": spread(0.005, 0.05)}
    elif model == "modulated":
        truth |= {"delta": spread(0.5, 10), "omega_f": spread(0.5, 3)}
    settings = {f"alpha_{mode}": random.uniform(0.6, 1.4) * np.exp(2j * np.pi * random.random()) for mode in modes}
    duration = min(random.uniform(15, 30), 12 / truth["kappa"])
    return truth, settings | {
        "modes": len(modes),
        "bath": str(random.choice(["common", "independent"])),
        "t": np.linspace(0, duration, random.integers(300, 600)),
        "noise": spread(0.01, 0.08),
        "cutoff": 14 if model in ("kerr", "jaynes-cummings") else None,
    }


def trial(model, seed):
    """Simulate one draw and recover it. The temperature is known in half of them."""
    random = np.random.default_rng(seed)
    truth, settings = draw(model, random)
    trace = mh.simulate(model, seed=random, **truth, **settings)
    known = {"temperature": truth.pop("temperature")} if random.random() < 0.5 else {}
    result = mh.recover(trace, model, bath=settings["bath"], known=known, progress=False)
    found = {name: result.parameters[name] for name in truth}
    pulls = {name: abs(e.value - truth[name]) / e.error for name, e in found.items() if e.determined}
    complete = all(e.determined or name in MAY_BE_UNDETERMINED for name, e in found.items())
    recovered, remark = complete and max(pulls.values()) < 4, ""
    if result.ok and not recovered:  # show whether the noise or the fit is to blame
        name = max(pulls, key=pulls.get)
        bound = mh.cramer_rao(model, free=list(pulls), **truth, **known, **settings)[name]
        noise = trace.values - mh.simulate(model, **truth, **known, **settings | {"noise": 0}).values
        gain = (np.sum(noise**2) - np.sum(result.residuals**2)) / settings["noise"] ** 2
        remark = (
            f"Missed but marked ok: in the `{model}` draw with seed {seed}, `{name}` is {pulls[name]:.1f} error bars "
            f"off. Its error bar is {found[name].error / bound:.2f} times the Cramér-Rao bound, and χ² at the true "
            f"values less χ² of the fit is {gain:.0f}."
        )
    within = sum(pull < 1 for pull in pulls.values())
    return {"recovered": recovered, "ok": result.ok, "estimates": len(pulls), "within_one": within, "remark": remark}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    runs = mh.sweep(trial, {"model": MODELS}, repeats=arguments.draws, seed=arguments.seed)
    if len(runs.failures):
        sys.exit(f"Some draws raised an error:\n{runs.failures}")
    lines = ["| System | Draws | Recovered | Of those, marked ok | Missed but marked ok | Within one error bar |"]
    lines.append("|:--|--:|--:|--:|--:|--:|")
    passed = True
    for model in MODELS:
        rows = runs.where(model=model)
        recovered, ok = rows["recovered"].astype(bool), rows["ok"].astype(bool)
        counts = [len(ok), recovered.sum(), (recovered & ok).sum(), (~recovered & ok).sum()]
        coverage = rows["within_one"].sum() / rows["estimates"].sum()
        lines.append(f"| `{model}` | {' | '.join(map(str, counts))} | {100 * coverage:.0f} % |")
        passed &= recovered.mean() >= 0.95 and not (~recovered & ok).any()
    command = f"python benchmarks/recovery.py --draws {arguments.draws} --seed {arguments.seed} --write"
    total = f"From `{command}`, with {runs['estimates'].sum():.0f} estimates in all."
    text = "\n\n".join(["\n".join(lines), total, *filter(None, runs["remark"])]) + "\n"
    print(text)
    if arguments.write:
        TABLE.write_text(text, encoding="utf-8")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
