"""One small two-period table that all three models can read, and a question for each."""

import warnings

import numpy as np
import pandas as pd

import seqkernel as sk

MODELS = ("Mediation", "GFormula", "SequentialMediation")
NUMBERS = ["estimate", "std_error"]


def table(n, seed=0, binary=False):
    """Draw a study. The columns `w`, `site`, `lost1` and `lost2` count only if they are named."""
    rng = np.random.default_rng(seed)
    age, *noise = rng.normal(size=(6, n))

    def dose(values):
        return (values > np.median(values)).astype(int) if binary else values

    d = dose(0.4 * age + noise[0])
    m = 0.5 * d + 0.3 * age + noise[1]
    d2 = dose(0.3 * m + noise[2])
    m2 = 0.5 * d2 + noise[3]
    sex = rng.choice(["Female", "Male"], n)
    y = d + 0.5 * d2 + m + 0.5 * m2 + np.sin(age) + 0.3 * (sex == "Male") + 0.3 * noise[4]
    design = {"w": rng.uniform(0.5, 2, n), "site": rng.permutation(n) % max(n // 4, 1)}
    lost = {"lost1": np.arange(n) % 11 == 0, "lost2": np.arange(n) % 13 == 1}
    columns = {"age": age, "sex": sex, "d": d, "m": m, "d2": d2, "m2": m2, "y": y}
    return pd.DataFrame(columns | design | lost)


def build(model, data, names=None, before=("age", "sex"), between=("m",), **options):
    """Make a model. `between` follow the first dose, and `names` maps columns to new names."""
    rename = (names or {}).get
    y, d, d2, m2 = (rename(name, name) for name in ("y", "d", "d2", "m2"))
    before, between = ([rename(name, name) for name in group] for group in (before, between))
    if model == "Mediation":
        if "censoring" in options:
            options["censoring"] = options["censoring"][0]
        roles = {"treatment": d, "mediators": between, "covariates": before}
    elif model == "GFormula":
        roles = {"treatments": [d, d2], "covariates": [before, between]}
    else:
        roles = {"treatments": [d, d2], "mediators": [between, [m2]], "covariates": [before, []]}
    return getattr(sk, model)(data, outcome=y, **roles, **options)


def doses(model, first=0, second=1):
    """Return the arguments of `response` for one pair of doses."""
    return ((first,) * 2, (second,) * 2) if model == "SequentialMediation" else (first, second)


def quietly():
    """Allow doses that a small table barely supports."""
    return warnings.catch_warnings(action="ignore", category=sk.SupportWarning)


def answers(model, fit, low=0, high=1, **keywords):
    """Return two means and the effects between them, as rows of estimate and error."""
    start, end = doses(model, low, low), doses(model, high, high)
    with quietly():
        means = fit.response(*doses(model, np.array([low, high], object), high), **keywords)
        if model == "GFormula":
            effects = fit.contrast(end, start, **keywords)
        else:
            effects = fit.effects(start[0], end[0], **keywords)
    found = np.vstack([result.to_frame()[NUMBERS] for result in (means, effects)])
    assert np.isfinite(found[:, 0]).all()
    published = isinstance(fit, sk.Fit) and fit.method == "paper"
    assert np.isnan(found[:, 1]).all() if published else np.isfinite(found[:, 1]).all()
    return found


def assert_same(found, expected):
    """Require equality up to rounding, which tuning magnifies."""
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


def assert_close(found, expected, share):
    """Require estimates and errors that differ by at most a share of the expected errors."""
    np.testing.assert_array_less(np.abs(found - expected) / expected[:, 1:], share)
