"""Keeping the usual test command short, by leaving some cases of a test to `pytest -m slow`."""

import pytest


def slow_if_named(problems, *beginnings):
    """The problems as a test's parameters. Those whose names begin so are marked slow."""
    return [
        pytest.param(p, id=p.name, marks=[pytest.mark.slow] * p.name.startswith(beginnings))
        for p in problems
    ]
