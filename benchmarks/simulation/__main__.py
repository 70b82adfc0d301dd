"""Draws from each kind of model, and measures the size of its 5% tests and the coverage of its 95% limits.

python -m benchmarks.simulation [--keep FOLDER] [--samples N] [--weights WEIGHTING ...] [part of a model's name ...]

A cell is a model under one meaning of the weights. One with a figure outside its bounds has its samples doubled, to
tell Monte Carlo error from a fault. Samples in the folder are not drawn again, so delete a cell's files to rerun it.
"""

import argparse
import contextlib
import os
import sys
import tempfile
from pathlib import Path

# Such small fits gain nothing by threads. This must precede numpy.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from .cells import BOUNDS, Cell
from .samples import WEIGHTINGS
from .scenarios import SCENARIOS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=[""])
    parser.add_argument("--weights", nargs="+", default=list(WEIGHTINGS), choices=WEIGHTINGS)
    parser.add_argument("--samples", type=int, default=320, help="at first; fewer for a costly model")
    parser.add_argument("--most", type=int, default=2560, help="samples, for a cell that stays outside its bounds")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep each cell's samples")
    parser.add_argument("--told", action="store_true", help="count each cell's warnings and refusals too")
    options = parser.parse_args()
    print(f"| model | weights | samples | {' | '.join(BOUNDS)} |\n|{'---|' * (len(BOUNDS) + 3)}")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (options.keep or Path(scratch)).resolve()).mkdir(exist_ok=True)
        # An attached table is written to the working folder.
        with contextlib.chdir(scratch):
            for name in (name for name in SCENARIOS if any(part in name for part in options.models)):
                for weighting in options.weights:
                    cell = Cell(name, weighting, folder)
                    cell.measure(options.samples, options.most)
                    if row := cell.row():
                        print(row, flush=True)
                    if options.told and cell.remarks():
                        print(f"    {name}, {weighting}: {cell.remarks()}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
