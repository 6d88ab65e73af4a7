"""Run a pickled job under whichever seqkernel is on the path, and print its tables as JSON.

This script also runs under release 0.1.0, so it imports nothing from the benchmarks.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import seqkernel as sk

COLUMNS = ("effect", "estimate", "std_error", "conf_low", "conf_high")


def main() -> None:
    """Fit the job's model, and make its calls."""
    warnings.simplefilter("ignore", sk.SupportWarning)
    job = pickle.loads(Path(sys.argv[1]).read_bytes())
    fit = getattr(sk, job["model"])(job["data"], **job["roles"]).fit(progress=False)
    answers = (getattr(fit, name)(*given, **keywords) for name, given, keywords in job["calls"])
    tables = [e.to_frame().filter(COLUMNS).assign(supported=e.supported) for e in answers]
    print(json.dumps({"tables": [t.to_dict("list") for t in tables], "source": sk.__file__}))


if __name__ == "__main__":
    main()
