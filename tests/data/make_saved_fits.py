"""Write this format version's sample files, their answers, and the fields of its records.

Run `python tests/data/make_saved_fits.py` once for each new format version. The files of released
versions are never written again: they stand for the files that users have.
"""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd

import seqkernel as sk
from seqkernel.storage.fits import RECORDS, VERSION


def layout():
    """Return each record's fields."""
    return {name: sorted(f.name for f in fields(record)) for name, record in RECORDS.items()}


def answers(fit):
    """Return estimates of three effects, then their errors if the method has any."""
    table = fit.effects(0.0, 0.5).to_frame()
    return [*table["estimate"], *table["std_error"].dropna()]


def main():
    """Fit one simulated study by both methods."""
    x, u, v, w = np.random.default_rng(0).normal(size=(4, 80))
    data = pd.DataFrame({"x": x, "d": u / 2, "m": u / 4 + v, "y": np.sin(x) + u + v + w / 2})
    data["group"] = np.resize(["a", "b", "c"], len(data))
    model = sk.Mediation(data, outcome="y", treatment="d", mediators="m", covariates=["x", "group"])
    folder, expected = Path(__file__).parent, {}
    for method, rank in ("auto", 12), ("paper", None):
        fit = model.fit(method, kernels={"m": sk.kernels.Matern() + 1}, rank=rank)
        fit.save(folder / f"v{VERSION}_{method}.fit")
        expected[method] = answers(fit)
    record = json.dumps({"answers": expected, "records": layout()}, indent=1)
    (folder / f"v{VERSION}.json").write_text(record + "\n")


if __name__ == "__main__":
    main()
