import argparse
import sys

import matplotlib as mpl

import padjax
from benchmarks import consistency
from benchmarks.consistency.cases import draw_cases
from benchmarks.consistency.checks import check


def main() -> int:
    parser = argparse.ArgumentParser(description=consistency.__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--inference", nargs="+", default=["none", "sandwich", "jackknife", "bootstrap"])
    arguments = parser.parse_args()
    mpl.use("agg")
    inconsistent = unanswered = 0
    for case in draw_cases(arguments.cases, arguments.seed, arguments.inference):
        try:
            check(case)
        except padjax.EstimationError as refusal:
            unanswered += 1
            print(f"{case} has no answer: {refusal}", flush=True)
        except AssertionError as problem:
            inconsistent += 1
            print(f"{case} is inconsistent: {problem}", flush=True)
    print(f"{inconsistent} of {arguments.cases} cases are inconsistent, and {unanswered} have no answer")
    return int(inconsistent > 0)


if __name__ == "__main__":
    sys.exit(main())
