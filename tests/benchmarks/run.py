"""Print the benchmark table: python tests/benchmarks/run.py [group or benchmark ...]

Needs Linux, and for the group against_r, R with the packages surveillance, jsonlite, gsl, TMB,
RcppEigen, glmmTMB and mgcv.
"""

import importlib
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent

# Per group: how many cores it may use, and its benchmarks.
GROUPS = {
    "against_r": (
        1,
        [
            "whole_process",
            "fits_and_predictions",
            "against_tmb",
            "against_regressions",
            "many_series",
        ],
    ),
    "against_release": (2, ["fitting", "compiling_the_example"]),
    "features": (1, ["costs"]),
    "scale": (
        1,
        ["districts", "grid", "strata", "years_and_groups", "cross_bases", "linear_growth"],
    ),
    "under_reporting": (1, ["fits", "recovery"]),
    "million": (1, ["from_zarr"]),
    "maxima": (1, ["best_maximum", "coverage"]),
    "two_cores": (2, ["threads", "processes"]),
    "large_data": (2, ["ensemble", "field", "long_table", "polygons"]),
    "clusters": (2, ["monthly_projection", "weekly_projection"]),
    "start_up": (1, ["importing", "compiling"]),
}


def main(wanted):
    known = {*GROUPS, *(name for _, names in GROUPS.values() for name in names)}
    if set(wanted) - known:
        sys.exit(f"Choose from {', '.join(sorted(known))}.")
    print(
        "| workload | result | target | met | peak memory |\n| --- | --- | --- | --- | --- |",
        flush=True,
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    failed = False
    for group, (cores, names) in GROUPS.items():
        pinned = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))]
        for name in names:
            if not wanted or {group, name} & set(wanted):
                command = [*pinned, sys.executable, __file__, "--only", group, name]
                failed |= subprocess.run(command, env=environment).returncode != 0
    sys.exit(failed)


if __name__ == "__main__":
    sys.path.append(str(HERE.parent))
    if sys.argv[1:2] == ["--only"]:
        getattr(importlib.import_module(sys.argv[2]), sys.argv[3])()
    else:
        main(sys.argv[1:])
