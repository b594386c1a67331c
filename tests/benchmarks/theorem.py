"""The measured exponent beside the theorem's, in each of its cases."""

from tests.benchmarks.timing import banner, table
from tests.theorem_cases import CASES, FACTORS, study


def row(name, base):
    studies = (study(name, factor, base, replications=512) for factor in FACTORS)
    cells = (f"{s.observed_rate:.2f} ± {s.observed_rate_error:.2f} ({s.rate:.2f})" for s in studies)
    return name, base, *cells


if __name__ == "__main__":
    banner()
    sets = dict.fromkeys((name, base) for name, _, base in CASES)
    table(["set", "base", *FACTORS], (row(*key) for key in sets))
