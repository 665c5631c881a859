"""Run generated programs in every way, and print those that fail. The status is then 1."""

import argparse
import re
import sys
import time
from collections import Counter

from tests.fuzz.compare import compare, shrunk
from tests.fuzz.grammar import generate

STAGES = {
    "packed": "compiled and packed",
    "compiled": "compiled, but not packed",
    "reference": "left in Python",
    "discarded": "discarded, since they overflow or fail in plain Python",
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("--programs", type=int, default=100, metavar="N")
    parser.add_argument("--seed", type=int, default=0, help="of the first program; the next adds 1")
    parser.add_argument(
        "--numba-every",
        type=int,
        default=100,
        metavar="K",
        help="really compile the programs whose seeds K divides, or with 0 none (default: 100)",
    )
    parser.add_argument(
        "--shrink", action="store_true", help="print a failing program without its innocent lines"
    )
    options = parser.parse_args()
    stages, by_numba, reasons = Counter(), Counter(), Counter()
    failed, sensitive, reusing, began = [], 0, 0, time.monotonic()
    for seed in range(options.seed, options.seed + options.programs):
        with_numba = options.numba_every > 0 and seed % options.numba_every == 0
        result = compare(program := generate(seed), with_numba)
        if result.fault:
            failed.append(seed)
            if options.shrink and (shorter := shrunk(program)) != program:
                program, result = shorter, compare(shorter, with_numba=False)
            print(
                f"{str(program).rstrip()}\n# FAULT{' with numba' * with_numba}: {result.fault}\n",
                flush=True,
            )
            continue
        stages[result.stage] += 1
        by_numba[result.stage] += with_numba
        sensitive += result.is_sensitive
        reusing += result.reused > 0
        if result.why_no_further:
            reasons[
                result.stage, re.sub(r"fuzzed.py(, line \d+)?: ", "", result.why_no_further)
            ] += 1

    print(f"{options.programs} programs in {time.monotonic() - began:.0f} seconds")
    for stage, meaning in STAGES.items():
        has_kernel = stage in ("packed", "compiled")
        print(f"{stages[stage]:6} {meaning}" + f" ({by_numba[stage]} by numba)" * has_kernel)
        common = [(why, count) for (at, why), count in reasons.most_common() if at == stage]
        for why, count in common[:8]:
            print(f"{count:12} {why[:100]}")
    print(f"{reusing:6} of these used a trace again")
    print(f"{sensitive:6} of these differed only as nudged plain runs do")
    print(f"{len(failed):6} failed{': seeds ' * bool(failed)}{' '.join(map(str, failed))}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
