"""What users are told to run does run."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from tests.reference import OUTPUTS, computed

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/index.md"])
def test_code_on_a_page(page, capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    namespace = {}
    exec(code, namespace)
    assert namespace["data"].comb_flags.all()
    printed = re.search(r"price +(\S+)", capsys.readouterr().out)[1]
    assert float(printed) == pytest.approx(computed(64)[0], abs=1e-4)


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
