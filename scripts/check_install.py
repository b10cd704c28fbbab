"""Check that the last commit installs and works outside the checkout, from a wheel and from git.

    python scripts/check_install.py [PYTHON ...]

Each interpreter (default: this one) gets a fresh environment with only the package's own dependencies.
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

SOURCE = f"git+{Path(__file__).resolve().parents[1].as_uri()}"
USE = """
import importlib.resources, importlib.util, numpy as np, mhavok_lite as mh
assert "site-packages" in mh.__file__, mh.__file__
assert (importlib.resources.files(mh) / "py.typed").is_file(), "py.typed is missing"
assert not any(map(importlib.util.find_spec, ["jupyter_book", "papermill", "IPython"])), "book tools were installed"
assert all(getattr(mh, name) for name in mh.__all__)
trace = mh.simulate("oscillator", modes=1, omega_x=5, t=np.linspace(0, 20, 300), noise=0.01, seed=0)
np.savetxt("trace.csv", np.c_[trace.t, trace.values], delimiter=",", header="t,x,p_x")
"""


def run(folder: Path, *command: str | Path) -> str:
    """Run a command in a folder and return its output, or stop with its error."""
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))}\nfailed with status {done.returncode}:\n{done.stderr}")
    return done.stdout


def check(python: str, wheel: Path) -> None:
    """Install from the wheel and then from git, and fit a simulated trace with each."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        version = run(folder, python, "--version").strip()
        run(folder, python, "-m", "venv", "env")
        tools = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")
        for label, source in {"wheel": str(wheel), "git": SOURCE}.items():
            run(folder, tools / "pip", "install", "--no-compile", source)
            run(folder, tools / "python", "-c", USE)
            options = ["--model", "oscillator", "--json", "--plot", f"{label}.png"]
            found = json.loads(run(folder, tools / "mhavok", "fit", "trace.csv", *options))["parameters"]["omega_x"]
            if not math.isclose(found["value"], 5, rel_tol=1e-3):
                raise SystemExit(f"{version}, {label}: omega_x is {found}, expected 5")
            run(folder, tools / "pip", "uninstall", "--yes", "mhavok-lite")
            print(f"{version}, {label}: ok", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        run(Path(name), sys.executable, "-m", "pip", "wheel", "--no-deps", SOURCE)
        for python in sys.argv[1:] or [sys.executable]:
            check(str(Path(python).absolute()) if Path(python).is_file() else python, next(Path(name).glob("*.whl")))


if __name__ == "__main__":
    main()
