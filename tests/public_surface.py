"""Describe what programs may rely on: public names, their arguments, and the tables' columns.

Run `python tests/public_surface.py` at a release, to record it in `tests/data`.
"""

import inspect
import json
import warnings
from dataclasses import fields, is_dataclass
from pathlib import Path

from small_studies import MODELS, build, doses, table

import seqkernel as sk

DATA = Path(__file__).parent / "data"


def _arguments(function):
    """List each argument's name, kind and default. Private ones mark a class that fits make."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if p.name != "self"
    ]


def _members(cls):
    names = {*dir(cls), *(f.name for f in (fields(cls) if is_dataclass(cls) else ()))}
    called = {"__call__"} if any("__call__" in vars(base) for base in cls.__mro__) else set()
    return sorted({name for name in names if not name.startswith("_")} | called)


def names():
    """Map each public name to its arguments, or to None if programs do not call it."""
    found = {}
    results = (sk.Fit, sk.DMLFit, sk.Estimates, sk.Checks, sk.Sensitivity)
    for module in sk, sk.kernels, sk.datasets, sk.baselines:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            error = isinstance(value, type) and issubclass(value, Exception)
            called = callable(value) and not error and value not in results
            found[path] = _arguments(value) if called else None
            for member in _members(value) if isinstance(value, type) and not error else ():
                method = getattr(value, member, None)
                found[f"{path}.{member}"] = _arguments(method) if callable(method) else None
    crossed = build("Mediation", table(80, binary=True)).dml(trim=0)
    found |= {f"seqkernel.DMLFit.{name}": None for name in vars(crossed) if name[0] != "_"}
    return found


def _tables(model, fit):
    low, high = doses(model, 0, 0), doses(model, 1, 1)
    contrast, report = fit.contrast(high, low), fit.check(*high)
    yield "response", fit.response(*high).to_frame()
    yield "contrast", contrast.to_frame()
    yield "ratio", fit.contrast(high, low, "ratio").to_frame()
    yield "check", report.to_frame()
    yield "balance", report.balance()
    yield "check names", report.to_frame().set_index("check").T
    if model != "GFormula":
        yield "effects", fit.effects(low[0], high[0]).to_frame()
        yield "proportion_mediated", fit.proportion_mediated(low[0], high[0]).to_frame()
    if isinstance(fit, sk.DMLFit) or fit.method == "auto":
        yield "sensitivity", contrast.sensitivity(benchmark="age").to_frame()
        yield "pool", sk.pool([contrast, contrast]).to_frame()
    if isinstance(fit, sk.Fit):
        yield "derivative", fit.response(*high, derivative=True).to_frame()


def _seen_by_functions(fit):
    """Return the columns of the frames that a rule and a subgroup are given."""
    seen = {}

    def rule(history):
        seen[f"rule for {history.columns[-1]}"] = list(history)
        return 1

    def subgroup(units):
        seen["subgroup"] = list(units)
        return True

    fit.response(rule, subgroup=subgroup)
    return seen


def columns():
    """Map each table that a call returns, or hands to a function, to its columns."""
    found = {}
    for model in MODELS:
        continuous, binary = (
            build(model, table(80, binary=binary).eval("y = y + 50")) for binary in (False, True)
        )
        fits = {"auto": continuous.fit(), "paper": continuous.fit("paper"), "dml": binary.dml()}
        for method, fit in fits.items():
            tables = {name: list(frame) for name, frame in _tables(model, fit)}
            tables |= _seen_by_functions(fit) if model == "GFormula" else {}
            found |= {f"{model}, {method}: {name}": listed for name, listed in tables.items()}
    return found


def surface():
    """Return the names and the columns."""
    with warnings.catch_warnings(action="ignore", category=sk.SupportWarning):
        return {"names": names(), "columns": columns()}


if __name__ == "__main__":
    parts = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for part, entries in surface().items()
    )
    with (DATA / f"public_{sk.__version__}.json").open("x") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")
