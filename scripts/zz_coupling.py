"""Fit the ZZ couplings of three transmons, and write the result that book/measured.md includes.

    python scripts/zz_coupling.py FOLDER/ibm_zz_three_qubits/data.csv

The file has the columns P_X_22, P_Y_22, P_X_23, ... against time in seconds.
"""

import argparse
import math
from pathlib import Path

import qutip as qt

import mhavok_lite as mh
from mhavok_lite.report import measure

RESULT = Path(__file__).resolve().parents[1] / "book" / "zz_coupling.txt"
QUBITS = ("22", "23", "24")
KHZ = 2e3 * math.pi
SEPARATE = {"zz_22_23": (39.43, 0.41), "zz_23_24": (30.63, 0.42)}  # kHz, from the source's other experiments


def chain() -> mh.System:
    """Three qubits, each with a charge parity that is fixed in one shot and random from shot to shot."""

    def on(site: int, operator: qt.Qobj) -> qt.Qobj:
        return qt.expand_operator(operator, [2] * 6, site)

    rough: dict[str, float] = {}
    observables: dict[str, qt.Qobj] = {}
    hamiltonian, jumps = [], []
    for k, name in enumerate(QUBITS):
        z = on(k, qt.sigmaz())
        rough |= {f"detuning_{name}": 0, f"parity_{name}": 3 * KHZ, f"dephasing_{name}": 1e4, f"gamma_{name}": 5e3}
        hamiltonian += [(f"detuning_{name}", z / 2), (f"parity_{name}", z * on(k + 3, qt.sigmaz()) / 2)]
        jumps += [(f"dephasing_{name}", z / math.sqrt(2)), (f"gamma_{name}", on(k, qt.destroy(2)))]
        observables |= {f"P_X_{name}": (1 + on(k, qt.sigmax())) / 2, f"P_Y_{name}": (1 + on(k, qt.sigmay())) / 2}
    for k, name in enumerate(SEPARATE):
        rough[name] = 25 * KHZ
        hamiltonian.append((name, 2 * on(k, qt.num(2)) * on(k + 1, qt.num(2))))
    plus = (1 + qt.sigmax()) / 2
    state = qt.tensor([plus] * 3 + [qt.qeye(2) / 2] * 3)
    return mh.System(parameters=rough, hamiltonian=hamiltonian, jumps=jumps, state=state, observables=observables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    try:
        result = mh.recover(mh.read_trace(parser.parse_args().file), chain(), calibrated=False)
    except mh.InputError as refusal:
        parser.error(str(refusal))
    lines = ["| Qubits | This trace (kHz) | Separate experiments (kHz) | Difference |", "|:--|:--|:--|:--|"]
    for name, (value, spread) in SEPARATE.items():
        size, error = abs(result.parameters[name].value) / KHZ, result.parameters[name].error / KHZ
        pair = name.removeprefix("zz_").replace("_", " and ")
        lines.append(f"| {pair} | {measure(size, error)} | {value} ± {spread} | {100 * (size / value - 1):+.1f} % |")
    lines += ["", f"The fit has {len(result.parameters)} parameters and is marked {'ok' if result.ok else 'not ok'}."]
    text = "\n".join([*lines, *result.warnings, ""])
    RESULT.write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
