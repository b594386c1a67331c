"""What users are told to run does run, and prints what the pages show."""

import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests import pages
from tests.pages import ROOT
from tests.problems import power_on_triangle
from tests.reference import OUTPUTS, computed
from tests.smoothing_problems import up_and_out_price
from tests.stepped_models import BY_NAME


def chance_of_a_crash():
    """The tutorial's, by carrying the density of the log-price from date to date."""
    step, barrier = stats.norm(0.03 / 12, 0.2 / 12**0.5), np.log(0.33)
    nodes, weights = special.roots_legendre(200)
    y, widths = barrier + 0.75 * (nodes + 1), 0.75 * weights
    x, mass, chance = np.zeros(1), np.ones(1), 0.0
    for _ in range(12):
        chance += mass @ step.cdf(barrier - x)
        x, mass = y, widths * (step.pdf(y[:, None] - x) @ mass)
    return chance


def chance_of_an_overload():
    strength, load = stats.lognorm(s=0.1, scale=300), stats.gumbel_r(loc=100, scale=12)
    return integrate.quad(lambda x: strength.pdf(x) * load.sf(x), 100, 600, epsabs=0)[0]


KEISTER = integrate.quad(lambda r: 4 * np.pi * r**2 * np.cos(r) * np.exp(-(r**2)), 0, 10)[0]
KNOCK_OUT, CRASH, OVERLOAD = up_and_out_price(), chance_of_a_crash(), chance_of_an_overload()
PUT = computed(12, call_put="PUT")[0]
CALL = PUT + np.exp(-0.05) * (100 * np.exp(0.05 * np.arange(1, 13) / 12).mean() - 100)  # by parity
# For each page, the first output of each run on it with its tolerance, or None if it must fail.
ANSWERS = {
    "README.md": [(CALL, 1e-4), (up_and_out_price(rate=0), 2e-3)],
    "docs/conventions.md": [(PUT, 1e-4)],
    "docs/derivatives.md": [(KNOCK_OUT, 5e-3)],
    "docs/from-qmcpy.md": [(KEISTER, 1e-3)],
    "docs/index.md": [(computed(64)[0], 1e-4)],
    "docs/integrands.md": [
        (BY_NAME["heston_call"].exact, 0.03),
        (power_on_triangle(0.4, 1e-6).exact, 1e-6),
    ],
    "docs/long-runs.md": [(computed(64)[0], 2e-3)],
    "docs/rare-events.md": [(OVERLOAD, OVERLOAD / 100)],
    "docs/tutorial.md": [
        (KNOCK_OUT, 0.05),
        (KNOCK_OUT, 2e-3),
        (KNOCK_OUT, 5e-3),
        None,
        (CRASH, CRASH / 100),
    ],
}
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")
# Times differ between machines, and a plan may too. A long row goes on, further indented.
_MAY_DIFFER = re.compile(
    r"^    (time_\w+|rate|surfaces|steps|plan|moves|pilot|expected gain|smooth|caveat|advice|note)"
    r" .*\n( {20}.*\n)*",
    re.M,
)


def wording(text):
    return _NUMBER.sub("#", _MAY_DIFFER.sub("", text)).split()


def estimates(text):
    """The numbers with a point, but of a table's row only the first. Counts may differ."""
    rows = _MAY_DIFFER.sub("", text).splitlines()
    found = [[n for n in _NUMBER.findall(row) if "." in n] for row in rows]
    kept = [n[:1] if row.startswith(" ") else n for row, n in zip(rows, found, strict=True)]
    return [float(number.rstrip(",")) for numbers in kept for number in numbers]


@pytest.mark.parametrize("page", pages.pages())
def test_code_on_a_page(page):
    """Each of the 14 seeded runs has a false-alarm rate of at most 1%."""
    blocks = list(pages.run(page))
    runs = [block.data for block in blocks if block.data is not None]
    for data, answer in zip(runs, ANSWERS[page], strict=True):
        assert data.comb_flags.all() == (answer is not None)
        if answer:
            assert np.ravel(data.solution)[0] == pytest.approx(answer[0], abs=answer[1])
    for block in blocks:
        shown, fix = block.match["shown"] or "", "Run `python -m tests.pages`."
        assert wording(shown) == wording(block.printed), fix
        # The loosest tolerance on a page is a gamma's 4%, and each of two runs may be that far off.
        assert estimates(shown) == pytest.approx(estimates(block.printed), rel=0.08), fix


def test_the_main_job(capsys):
    runpy.run_module("qmcpy_singular", run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-6:]]
    assert tuple(row[0] for row in rows) == OUTPUTS
    assert all(float(row[3]) <= 1e-6 for row in rows)
    assert float(rows[0][1]) == pytest.approx(float(rows[0][4]), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").rglob("*.py")), ids=lambda p: p.stem)
def test_an_example_runs_alone(script, tmp_path):
    result = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_readmes_examples_never_wait_for_numba():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    main = "import runpy, sys; runpy.run_module('qmcpy_singular', run_name='__main__')"
    script = "\n".join([*blocks, main, "print('numba' in sys.modules)"])
    assert subprocess.check_output([sys.executable, "-c", script]).split()[-1] == b"False"
