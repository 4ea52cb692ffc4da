"""Time a study against the same recordings one by one. It may take at most 1.3 times as long.

python benchmarks/study_speed.py [--recordings 20] [--method mlspike]
"""

import argparse
import warnings

from _measuring import cpu_seconds

from skspike import Recipe, TraceWarning, analyse, analyse_study
from skspike.datasets import simulate
from skspike.workflow import METHODS

MOST = 1.3
MODEL = {"frame_rate": 30, "indicator": "GCaMP6f"}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--recordings", type=int, default=20)
    parser.add_argument("--method", choices=METHODS, default="mlspike")
    args = parser.parse_args()
    warnings.simplefilter("ignore", TraceWarning)
    recipe = Recipe(method=args.method, **MODEL)
    tables = [
        simulate(5400, 10, spikes="bursty", variability=True, random_state=seed, **MODEL).dff
        for seed in range(args.recordings)
    ]
    fields = [number // 2 for number in range(len(tables))]
    analyse_study(tables[:2], recipe, n_jobs=1)  # compiles
    alone = cpu_seconds(lambda: [analyse(table, recipe, n_jobs=1) for table in tables])
    study = cpu_seconds(lambda: analyse_study(tables, recipe, fields=fields, n_jobs=1))
    print(f"One by one {alone:.1f} s, as a study {study:.1f} s: {study / alone:.2f} times as long")
    raise SystemExit(study > MOST * alone)


if __name__ == "__main__":
    main()
