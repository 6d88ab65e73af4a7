"""Time pickled jobs under whichever seqkernel is on the path, and print the last result as JSON.

This script also runs under release 0.1.0, so it imports nothing from the benchmarks.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

import seqkernel as sk

COLUMNS = ("effect", "estimate", "std_error", "conf_low", "conf_high")


def _run(job: dict[str, Any]) -> dict[str, Any]:
    times = [perf_counter()]
    fit = getattr(sk, job["model"])(job["data"], **job["roles"]).fit(progress=False)
    times.append(perf_counter())
    answers = []
    for name, arguments, keywords in job["calls"]:
        estimates = getattr(fit, name)(*arguments, **keywords)
        answers.append((estimates.to_frame(), estimates))
        times.append(perf_counter())
    tables = [t.filter(COLUMNS).assign(supported=e.supported).to_dict("list") for t, e in answers]
    steps = fit._estimator.tuned if hasattr(fit, "_estimator") else ()  # the release has none
    bases = ((step.regression.basis, step.balance.basis) for step in steps)
    sizes = [[(len(b.kernel.rows), len(b)) for b in pair] for pair in bases]
    return {"tables": tables, "times": [time - times[0] for time in times[1:]], "sizes": sizes}


def main() -> None:
    """Run the jobs. Any before the last serve to load the imports."""
    warnings.simplefilter("ignore", sk.SupportWarning)
    found = list(map(_run, pickle.loads(Path(sys.argv[1]).read_bytes())))[-1]
    status = Path("/proc/self/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 2**10
    print(json.dumps(found | {"memory": peak, "source": sk.__file__}))


if __name__ == "__main__":
    main()
