"""The public names are a promise, and the imports point one way."""

import ast
import inspect
import pydoc
from pathlib import Path

import pytest

import qmcpy_singular as qs

PACKAGE = Path(qs.__file__).parent
LAYERS = [
    "_checks",
    "_labels",
    "_calendar",
    "_qmcpy",
    "_kernels",
    "regularity",
    "discrete_distribution",
    "true_measure",
    "integrand",
    "stopping_criterion",
    "diagnostics",
    "__init__",
    "__main__",
]


def signature(function):
    plain = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in plain.parameters.values() if p.name != "self"]
    return str(plain.replace(parameters=bare, return_annotation=plain.empty))


def public_api():
    """A line for each public name, and for each method or property that we define on one."""
    for name in qs.__all__:
        item = getattr(qs, name)
        yield name + signature(item)
        ours = [c for c in getattr(item, "__mro__", ()) if c.__module__.startswith(qs.__name__)]
        for member in sorted({key for c in ours for key in vars(c) if not key.startswith("_")}):
            value = getattr(item, member)
            yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def test_names_and_signatures_are_pinned():
    """The file may gain lines, and a line keywords. Any other change breaks someone's program."""
    assert list(public_api()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()


@pytest.mark.parametrize("name", qs.__all__)
def test_help_prints_signatures_as_they_are_written(name):
    text = pydoc.render_doc(getattr(qs, name), renderer=pydoc.plaintext)
    assert "numpy._typing" not in text
    assert "numpy.ndarray[" not in text


def test_fields_of_the_results_are_pinned():
    option = qs.AsianPrice(qs.OwenSobol(2, seed=1))
    data = qs.CubQMCSingular(option).integrate()[1]
    assert set(vars(data)) >= {
        *("solution", "comb_bound_low", "comb_bound_high", "comb_bound_diff", "comb_flags"),
        *("n_total", "n", "n_rep", "time_integrate", "rate", "regularity", "observed_rate"),
        *("expected_error", "n_predicted", "output_names", "format_version"),
    }
    assert set(vars(qs.convergence_study(option, 64))) >= {
        *("n", "error", "observed_rate", "observed_rate_error", "rate", "log_power", "output_names")
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *(PACKAGE / layer).rglob("*.py")]
    assert files
    for file in files:
        depth = len(file.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                names = [node.module] if node.module else [alias.name for alias in node.names]
                used = {name.split(".")[0] for name in names} - set(qs.__all__)
                assert used <= set(LAYERS[: LAYERS.index(layer)]), file
                assert "_asian" not in str(names), file
