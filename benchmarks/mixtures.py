"""A tally of the properties of `tests.mixtures` over many seeds.

python -m benchmarks.mixtures FIRST_SEED LAST_SEED [medium] [PROPERTY ...]
"""

from __future__ import annotations

import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import print_row
from tests.mixtures import MEDIUM, PROPERTIES, SMALL, Mixture, draw


def main() -> None:
    """Print each failure as it is found, then the tally."""
    seeds, held = range(int(sys.argv[1]), int(sys.argv[2]) + 1), Counter[str]()
    properties = [own for own in PROPERTIES if own.__name__ in sys.argv] or PROPERTIES
    for seed in seeds:
        case, keys = draw(seed, MEDIUM if "medium" in sys.argv else SMALL)
        began = time.perf_counter()
        with TemporaryDirectory() as folder:
            mixture = Mixture(case, keys, Path(folder))
            for check in properties:
                if fault := check(mixture):
                    print(f"seed {seed}, {check.__name__}: {fault}", flush=True)
                held[check.__name__] += not fault
        print(
            f"seed {seed}: {case}, exit {mixture.plan.exit_code}, {time.perf_counter() - began:.0f} s",
            flush=True,
        )
    print_row(["Property", "Holds"], True)
    for check in properties:
        print_row([check.__name__.replace("_", " "), f"{held[check.__name__]} of {len(seeds)}"])


if __name__ == "__main__":
    main()
