"""vrdist beside its peers, on the same data and cores. Run it on an idle machine.

It needs the `peers` extra, and covtype, a9a, news20 and mnist. The part `dense` also needs
cifar10_first4000.npz in $VRDIST_DATA_DIR: the arrays X and y of the first 4,000 training images.
"""

import argparse

from tests.benchmarks import epochs, own_methods, shapes, small_data, steps, sweeps, wide_data
from tests.benchmarks.common import machine

PARTS = {
    "epochs": epochs.speeds,
    "optima": lambda: (epochs.optima(), epochs.multinomial_optimum()),
    "dense": shapes.dense,
    "l1": shapes.wide_with_l1,
    "wide": wide_data.against_svrg,
    "answers": shapes.answers,
    "norm": steps.norm,
    "own": own_methods.against_svrg,
    "methods": steps.methods,
    "columns": steps.columns,
    "sweeps": sweeps.commands,
    "section_f": sweeps.section_f,
    "small": lambda: (
        small_data.packs(),
        small_data.command(),
        small_data.section_f(),
        small_data.edits(),
    ),
    "benchopt": sweeps.against_benchopt,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default: all")
    parser.add_argument(
        "--probe", metavar="FILE", help="a script to compare svrg's inner step with"
    )
    options = parser.parse_args()
    print(machine())
    for part in options.parts or PARTS:
        PARTS[part]()
    if options.probe:
        steps.inner_step(options.probe)


if __name__ == "__main__":
    main()
