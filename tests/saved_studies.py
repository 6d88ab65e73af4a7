"""The studies behind the sample files in `tests/data`, and the questions that they must answer.

Run `python tests/saved_studies.py` to write the files of the current format version. Those of a
released version are never written again: they stand for the files that users have. For the same
reason a question here is never changed, though new ones may be added for new files.
"""

import json
import warnings
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import seqkernel as sk
from seqkernel.kernels import Constant, Gaussian, Indicator, Linear, Matern

DATA = Path(__file__).parent / "data"
DESIGN = {"weights": "w", "cluster": "site"}


def table(n=120, seed=0):
    """Draw three periods. The first dose jumps with age, and income has a heavy tail."""
    rng = np.random.default_rng(seed)
    age, u, *noise = rng.normal(size=(9, n))
    d1 = 3 * (abs(age) > 0.7) + 0.6 * noise[0] - 1.5
    m1 = 0.5 * d1 + 0.3 * age + noise[1]
    d2 = 0.3 * m1 + noise[2]
    m2 = 0.5 * d2 + 0.3 * m1 + noise[3]
    d3 = 0.3 * m2 + noise[4]
    columns = {"age": age, "income": np.exp(2 * u), "d1": d1, "m1": m1, "d2": d2, "m2": m2}
    return pd.DataFrame(columns).assign(
        d3=d3,
        region=rng.choice(["east", "north", "west"], n),
        arm=rng.choice(["high", "low", "none"], n),
        stopped=d2 > 0,
        y=d1 + m1 + 0.5 * (d2 + m2 + d3) + np.sin(age) + 0.3 * u + 0.5 * noise[5],
        event=m1 + noise[6] > 0,
        w=rng.uniform(0.5, 2, n),
        site=np.arange(n) // 3,
        **{f"lost{t}": rng.random(n) < 0.06 for t in (1, 2, 3)},
    )


def mediation(data):
    roles = {"treatment": "d1", "mediators": ["m1"], "covariates": ["age", "income", "region"]}
    return sk.Mediation(data, outcome="y", **roles, **DESIGN, censoring="lost1")


def markov(data):
    roles = {"treatments": ["d1", "d2", "d3"], "covariates": [["income"], ["m1"], ["m2"]]}
    lost = ["lost1", "lost2", "lost3"]
    return sk.GFormula(data, outcome="y", **roles, baseline=["age"], markov=True, censoring=lost)


def labelled(data):
    roles = {"treatments": ["arm", "stopped"], "covariates": [["age", "region"], ["m1"]]}
    data = data.assign(age=data["age"].mask(data.index == 7))
    return sk.GFormula(data, outcome="event", **roles, weights="w", missing="drop")


def sequential(data):
    roles = {"treatments": ["d1", "d2"], "mediators": [["m1"], ["m2"]]}
    roles |= {"covariates": [["region"], ["income"]], "baseline": ["age"]}
    return sk.SequentialMediation(
        data, outcome="y", **roles, **DESIGN, censoring=["lost1", "lost2"]
    )


KERNELS = {"m1": Matern(nu=2.5) * Constant(2), "d2": Gaussian() + Linear(), "region": Indicator()}
# For each study: its model, the keywords of `fit`, two sets of doses, and a policy if it has one.
STUDIES = {
    "mediation": (mediation, {}, (-1.0, 1.0), (-1.0, -1.0), None),
    "markov": (
        markov,
        {"seed": 5},
        (1.0, 0.5, 0.0),
        (-1.0, 0.0, 0.0),
        (sk.Shift(0.2), 0.0, lambda history: history["m2"] / 3),
    ),
    "labelled": (
        labelled,
        {"penalty": "gcv"},
        ("high", True),
        ("none", False),
        (sk.Randomized({"low": 0.4, "high": 0.6}), lambda history: history["m1"] > 0),
    ),
    "sequential": (
        sequential,
        {"kernels": KERNELS, "penalty": [0.02, 0.01, 0.03, 0.01]},
        ((-1.0, 0.0), (1.0, 0.5)),
        ((-1.0, 0.0), (-1.0, 0.0)),
        None,
    ),
}
FILES = [(study, method) for study in STUDIES for method in ("auto", "paper")]


def events(data):
    """Follow a dated panel, with a short history."""
    ends = {f"y{t}": data[m] > 1 for t, m in enumerate(["m1", "m2", "y"], 1)}
    wide = data.assign(**ends, m3=data["y"], z1=False, z2=data["income"] > 5, z3=False)
    long = pd.wide_to_long(wide.drop(columns="y").reset_index(), [*"dmyz", "lost"], "index", "t")
    long = long.reset_index().assign(t=lambda rows: pd.to_datetime(rows["t"], unit="D"))
    long["z"] &= ~long["lost"]
    long["y"] &= ~(long["lost"] | long["z"])
    roles = {"treatment": "d", "covariates": [], "baseline": ["age"], "censoring": "lost"}
    outcome = sk.Event("y", competing="z")
    return sk.GFormula.from_long(long, id="index", time="t", outcome=outcome, **roles, history=0)


def times(data):
    data = data.assign(t=np.ceil(np.exp(data["d2"]) * 2))
    codes = {"event": "high", "competing": "low", "censored": "none"}
    outcome = sk.EventTime("t", "arm", times=[1, 3], **codes)
    return sk.Mediation(data, outcome=outcome, treatment="d1", mediators=["m1"], covariates=["age"])


def visits(data):
    """Censor units within their periods."""
    rows = data[["d1", "age", "arm"]].assign(id=data.index, day=0, end=np.exp(data["d2"] / 2))
    codes = {"event": "high", "competing": "low", "censored": "none"}
    long = sk.person_periods(
        rows, id="id", time="day", width=0.6, end="end", status="arm", periods=2, **codes
    )
    roles = {"treatment": "d1", "covariates": [], "baseline": ["age"], "censoring": "lost"}
    outcome = sk.Event("event", competing="competing")
    return sk.GFormula.from_long(long, id="id", time="period", outcome=outcome, **roles)


def repeated(data):
    roles = {"treatments": ["d1", None, "d3"], "covariates": [["age"], [], ["income"]]}
    return sk.GFormula(data, outcome=sk.Repeated(["m1", "m2", "y"]), **roles, **DESIGN)


# For each outcome over time: its model, its doses, and its measures.
OVER_TIME = {
    "events": (events, [sk.Always(lambda now: now["d"] + 0.1)], ["risk", "survival"]),
    "times": (times, [-1.0, 1.0], ["competing", "restricted_mean"]),
    "visits": (visits, [sk.Natural()], ["risk", "restricted_mean"]),
    "repeated": (repeated, [sk.Always(0.5)], ["mean", "sum"]),
}
FILES += [(study, "auto") for study in OVER_TIME]


def _answers_over_time(study, fit):
    _, doses, measures = OVER_TIME[study]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tables = {name: fit.response(*doses, measure=name).to_frame() for name in measures}
    parts = {
        part: {name: table[part].tolist() for name, table in tables.items()}
        for part in ("estimate", "std_error")
    }
    return {"repr": repr(fit), "penalties": list(fit.penalties)} | parts


# For each learned policy: its model, and the keywords of `learn_policy`.
POLICIES = {
    "costly": (markov, {"cost": lambda dose: dose**2, "doses": [-1, 0, 1], "inputs": ["m1"]}),
    "arms": (labelled, {}),
    "survival": (events, {"measure": "survival", "doses": [-1, 0, 1]}),
}
FILES += [(study, "policy") for study in POLICIES]


def _answers_of_policy(study, policy):
    units = table(12, seed=1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tables = {"value": policy.value().to_frame(), "gain": policy.gain().to_frame()}
        described = f"{policy!r} {policy.recommend(units).to_numpy().tolist()}"
    parts = {
        part: {name: table[part].tolist() for name, table in tables.items()}
        for part in ("estimate", "std_error")
    }
    return {"repr": described, "penalties": []} | parts


def blocks(data):
    """Have two blocks of mediators, and dropout."""
    roles = {"treatment": "stopped", "mediators": [["m2"], ["event"]], "covariates": ["age"]}
    return sk.Mediation(data, outcome="y", **roles, censoring="lost1")


def thinning(data):
    """Keep so few units to the last period that its propensities are their shares."""
    data = data.assign(e1=data["income"] > 0.05, e2=data["event"], first=data["d1"] > -1)
    roles = {"treatments": ["first", "stopped"], "covariates": [["age"], []]}
    return sk.GFormula(data, outcome=sk.Event(["e1", "e2"]), **roles)


def scored(data):
    """Have a threshold in a score of two columns, which moves the treatment and the outcome."""
    high = data["m2"] + data["d2"] > 0
    data = data.assign(d=high ^ (data["income"] > 5), y=data["y"] / 10 + 5 * high)
    return sk.GFormula(
        pd.concat([data, data.assign(m2=data["m2"] + 0.01)]),
        outcome="y",
        treatments=["d"],
        covariates=["m2", "d2"],
    )


# For each cross-fitted study: its model, and a question.
CROSS_FITS = {
    "blocks": (blocks, lambda fit: fit.paths(False, True)),
    "thinning": (thinning, lambda fit: fit.contrast((True, True), (False, False))),
    "scored": (scored, lambda fit: fit.contrast(True, False)),
}
FILES += [("blocks", "auto"), ("blocks", "paper"), ("thinning", "auto"), ("scored", "auto")]


def together(data):
    """Have two doses and a label in one period."""
    roles = {"treatment": ["d1", "d2", "stopped"], "covariates": ["age", "income"]}
    return sk.DoseResponse(
        data.assign(stopped=data["lost1"] | (data["w"] > 1.2)), outcome="y", **roles
    )


# For each study of several treatments at once: its model, and a question.
VECTORS = {
    "together": (together, lambda fit: fit.contrast({"d1": 1, "d2": sk.Shift(0.2)}, sk.Natural()))
}
POLICIES["joint"] = together, {"doses": {"d1": [-1, 1], "d2": [-0.5, 0.5]}}
FILES += [("together", "auto"), ("together", "paper"), ("joint", "policy")]


def surveyed(data):
    """Have two outcomes, empty cells and replicate weights."""
    replicates = {f"r{k}": data["w"] * (data["site"] % 5 != k) * 1.25 for k in range(5)}
    data = data.assign(**replicates, age=data["age"].mask(data["lost1"]))
    design = {"weights": "w", "replicates": sk.Replicates(list(replicates), scale=0.8)}
    roles = {"outcome": ["y", "event"], "treatment": "stopped", "covariates": ["age"]}
    return sk.DoseResponse(data, **roles, **design, missing=sk.Impute(2))


def graded(data):
    """Have an outcome of labels, strata, and being empty as a value."""
    data = data.assign(
        age=data["age"].mask(data["lost1"]), region=data["region"].mask(data["lost2"])
    )
    data["stratum"], roles = data["site"] // 4, {"treatment": "d1", "covariates": ["age", "region"]}
    return sk.DoseResponse(
        data, outcome="arm", **roles, **DESIGN, strata="stratum", missing="indicator"
    )


# For each survey: its model, and a question.
SURVEYS = {
    "surveyed": (surveyed, lambda fit: fit.contrast(True, False)),
    "graded": (graded, lambda fit: fit.response(0, subgroup=lambda units: units["age"].notna())),
}
FILES += [(study, "auto") for study in SURVEYS]


POLICIES["card"] = scored, {"depth": 2, "cost": float, "budget": 0.4}
FILES += [("card", "policy"), ("scored", "benefit")]


def _answers_of_ranking(benefit):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tables = {"groups": benefit.groups().to_frame(), "curve": benefit.curve().to_frame()}
        predicted = {"predict": benefit.predict(table(12, seed=1)).tolist()}
    estimate, error = (
        {k: t[part].tolist() for k, t in tables.items()} for part in ("estimate", "std_error")
    )
    return {
        "repr": repr(benefit),
        "penalties": [],
        "estimate": estimate | predicted,
        "std_error": error,
    }


def answers(study, fit):
    """Put every kind of question to a fit; return the estimates, and any errors, by question."""
    if isinstance(fit, sk.Benefit):
        return _answers_of_ranking(fit)
    if study in (asked := CROSS_FITS | VECTORS | SURVEYS):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = asked[study][1](fit).to_frame()
        parts = {
            part: {"asked": found[part].dropna().tolist()} for part in ("estimate", "std_error")
        }
        return {"repr": repr(fit), "penalties": []} | parts
    if study in POLICIES:
        return _answers_of_policy(study, fit)
    if study in OVER_TIME:
        return _answers_over_time(study, fit)
    _, _, doses, reference, policy = STUDIES[study]
    other = table(40, seed=1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        results = {
            "contrast": fit.contrast(doses, reference),
            "subgroup": fit.response(*doses, subgroup=lambda units: units["age"] > -0.5),
            "population": fit.response(*doses, population=other),
            "transitions": fit.response(*doses, population=sk.Population(other, True)),
        }
        if study != "labelled":
            results["slope"] = fit.response(*doses, derivative=True)
        if policy is not None:
            results["policy"] = fit.contrast(policy, reference)
        estimates = {name: result.estimate.tolist() for name, result in results.items()}
        estimates["plug_in"] = [float(fit.predict(*doses, debias=False))]
        estimates["distribution"] = fit.distribution(*doses).cdf([0, 0.5, 2]).tolist()
    errors = {name: r.to_frame()["std_error"].dropna().tolist() for name, r in results.items()}
    facts = {"repr": repr(fit), "penalties": list(fit.penalties)}
    return facts | {"estimate": estimates, "std_error": errors}


def fit(study, method):
    """Fit one study, with few landmarks so that its file is small."""
    if method == "benefit":
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return CROSS_FITS[study][0](table()).benefit(True, False, maximize=True, folds=2)
    if study in CROSS_FITS:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            rank = 8 if method == "auto" else None
            return CROSS_FITS[study][0](table()).dml(method, folds=2, trim=0.05, rank=rank)
    if study in POLICIES:
        model, options = POLICIES[study]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return model(table()).learn_policy(maximize=True, folds=2, **options)
    model, options, *_ = (
        STUDIES[study] if study in STUDIES else ((OVER_TIME | VECTORS | SURVEYS)[study][0], {})
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return model(table()).fit(method, rank=8 if method == "auto" else None, **options)


def version_of(path):
    """Return the format version of a saved fit."""
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("seqkernel.json"))["version"]


def main():
    """Write the files and their answers, unless this version's folder exists."""
    with TemporaryDirectory() as scratch:
        fit(*FILES[0]).save(Path(scratch, "probe"))
        folder = DATA / f"v{version_of(Path(scratch, 'probe'))}"
    folder.mkdir()
    expected = {}
    for study, method in FILES:
        fitted = fit(study, method)
        fitted.save(folder / f"{study}_{method}.fit")
        expected[f"{study}_{method}"] = answers(study, fitted)
    (folder / "answers.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
