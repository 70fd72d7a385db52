"""Cases against R packages, which are skipped if R or the package is absent."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from case import Case, Jobs, Timed
from regression import fit, simulate

import mixreg

_SCRIPT = """
suppressMessages(library({package})); d <- read.csv("{path}", header = FALSE)
spent <- system.time(suppressWarnings({{ f <- {call}; v <- vcov(f) }}))[["elapsed"]]
cat("\\n", spent, format(as.numeric(logLik(f)), digits = 15))
"""


def _in_r(package: str, call: str, y: np.ndarray, design: np.ndarray) -> Timed:
    """The time of the fit alone, by R's clock, and its log-likelihood."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        np.savetxt(path, np.c_[y, design[:, 1:]], delimiter=",")
        script = _SCRIPT.format(package=package, path=path.as_posix(), call=call)
        printed = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True).stdout
    return Timed(*map(float, printed.split()[-2:]))


def _at_least_as_high(ours: object, llf: float) -> None:
    assert ours.llf > llf - 1e-6


def require_r(package: str) -> None:
    probe = ["Rscript", "-e", f"library({package})"]
    if shutil.which("Rscript") is None or subprocess.run(probe, capture_output=True).returncode:
        raise ModuleNotFoundError(f"R's {package} is not installed")


def _jobs(package: str, call: str, model: type, kind: str, rows: int) -> Jobs:
    require_r(package)
    data = simulate(kind, rows, 6)
    return partial(fit, model, *data), partial(_in_r, package, call, *data), _at_least_as_high


_SELM, _VGLM = 'selm(V1 ~ ., data = d, family = "ST")', "vglm(V1 ~ ., betaII, data = d)"
CASES = [
    Case("skew-t, 10,000 × 6", "R sn::selm", 0.01, partial(_jobs, "sn", _SELM, mixreg.SkewTModel, "skew-t", 10**4)),
    Case(
        "IGa-Ga, 100,000 × 6", "R VGAM betaII", 0.01, partial(_jobs, "VGAM", _VGLM, mixreg.GeGaModel, "invgamma", 10**5)
    ),
]
