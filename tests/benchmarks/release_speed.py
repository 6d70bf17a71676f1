"""The default fit's cost against a release's: ``python -m tests.benchmarks.release_speed``."""

import argparse
import json
import os
import subprocess
import sys
import tempfile

import numpy as np

from tests.benchmarks.pages import ROOT, publish, table

RELEASE = "0587d46"
ROUNDS = 3

# Run by each version in turn. Processor time is little moved by other work on the machine.
TIMER = """
import json, time, warnings
import numpy as np
from scipy.signal import lfilter
from sdcp_sm import ChangePointModel

warnings.simplefilter("ignore")
out = {}
for n, count in ((800, 30), (10**6, 1)):
    designs = {
        "a line": lambda x, e, t: (0.5 * x + e, x),
        "a jump of 1 sd": lambda x, e, t: (0.5 * x + (x >= 0.25) + e, x),
        "a jump of 8 sd, in time": lambda x, e, t: (t + 8 * (t >= 0.4) + e, t),
        "a series against its lag": lambda x, e, t: (lfilter([1], [1, -0.5], e), None),
        "clustered volatility": lambda x, e, t: (e * (1.2 + np.sin(t * n / 20)), None),
        "a skewed state": lambda x, e, t: (x + e, np.exp(1.5 * x)),
    }
    for name, design in designs.items():
        times = []
        for seed in range(count):
            y, x = design(*np.random.default_rng(seed).standard_normal((2, n)), np.arange(n) / n)
            started = time.process_time()
            ChangePointModel(y, state=x).fit(rng=0, progress=False)
            times.append(time.process_time() - started)
        out[f"{name}|{n:,}"] = float(np.median(times))
print(json.dumps(out))
"""


def timed(folder):
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    run = [sys.executable, "-c", TIMER]
    return json.loads(subprocess.check_output(run, cwd=folder, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "sdcp_sm"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        rounds = [(timed(ROOT), timed(folder)) for _ in range(arguments.rounds)]
    rows = []
    for key in rounds[0][0]:
        low, middle, high = np.quantile([new[key] / old[key] for new, old in rounds], [0, 0.5, 1])
        rows.append([*key.split("|"), f"{middle:.2f}", f"{low:.2f} to {high:.2f}"])
    text = table(["design", "n", "times the release's cost", "range"], rows)
    publish("docs/performance.md", "release", text, arguments.write)


if __name__ == "__main__":
    main()
