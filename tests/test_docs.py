"""What users are told to run does run."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.problems import power_on_triangle
from tests.rare_events import RELIABILITY
from tests.reference import OUTPUTS, computed
from tests.smoothing_problems import up_and_out_price

ROOT = Path(__file__).parents[1]


TRIANGLE, PRICE = power_on_triangle(0.4, 1e-6).exact, computed(64)[0]
RP111 = next(event.exact for event in RELIABILITY if event.name == "RP111")
# For each page, the first output of each run on it, and its tolerance.
ANSWERS = {
    "README.md": [(up_and_out_price(rate=0), 5e-3), (TRIANGLE, 1e-6), (PRICE, 1e-4)],
    "docs/index.md": [(TRIANGLE, 1e-6), (PRICE, 1e-4)],
    "docs/integrands.md": [(up_and_out_price(), 1e-3)],
    "docs/derivatives.md": [(up_and_out_price(), 5e-3)],
    "docs/rare-events.md": [(RP111, RP111 / 100)],
}


@pytest.mark.parametrize("page", ANSWERS)
def test_code_on_a_page(page, capsys):
    """Each of the eight seeded runs has a false-alarm rate of at most 1%."""
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    namespace, runs = {}, []
    for statement in ast.parse(code).body:
        text = ast.unparse(statement)
        exec(text, namespace)
        if text.endswith(".integrate()"):
            runs.append(namespace["data"])
    for data, (exact, tolerance) in zip(runs, ANSWERS[page], strict=True):
        assert data.comb_flags.all()
        assert np.ravel(data.solution)[0] == pytest.approx(exact, abs=tolerance)
    if page == "docs/index.md":
        printed = re.search(r"price +(\S+)", capsys.readouterr().out)[1]
        assert float(printed) == pytest.approx(PRICE, abs=1e-4)


def test_the_main_job(capsys):
    runpy.run_module("qmcpy_singular", run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-6:]]
    assert tuple(row[0] for row in rows) == OUTPUTS
    assert all(float(row[3]) <= 1e-6 for row in rows)
    assert float(rows[0][1]) == pytest.approx(float(rows[0][4]), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_an_example_runs_alone(script, tmp_path):
    result = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_readmes_examples_never_wait_for_numba():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    main = "import runpy, sys; runpy.run_module('qmcpy_singular', run_name='__main__')"
    script = f"{code}\n{main}\nprint('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).split()[-1] == b"False"
