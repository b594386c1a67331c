"""The NumPy primitives against their definitions, and the compiled twins against both."""

import copy
import importlib.util
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import qmcpy_singular as qs
from qmcpy_singular import _kernels
from qmcpy_singular._kernels import _choice, _numpy
from qmcpy_singular.true_measure._generators import Bridge


@pytest.fixture(scope="module")
def compiled():
    pytest.importorskip("numba")
    return importlib.import_module("qmcpy_singular._kernels._compiled")


STARTS = st.integers(0, 32).flatmap(
    lambda m: st.integers(2**m // 2, 2**m).map(lambda i: max(0, i - 600))
)


def test_splitmix_gives_the_published_stream():
    # The customary check of a SplitMix64 implementation: its first words for the seed 1234567.
    words = _numpy.splitmix(np.array([1234567], np.uint64), np.arange(1, 4, dtype=np.uint64))
    assert words.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@given(st.integers(1, 300), STARTS, st.integers(1, 600), st.integers(0, 9))
def test_nets_have_the_same_bits_at_any_table_depth(compiled, d, start, n, depth):
    net = qs.OwenSobol(d, 3, seed=start)
    for backend in (_numpy, compiled):
        out = np.empty((3, n, d))
        backend.scramble_net(net._keys(range(3)), net._columns, depth, start, out)
        assert_array_equal(out, net(n_min=start, n_max=start + n))


@pytest.mark.parametrize(("d", "n", "depth"), [(3, 5000, 2), (300, 3000, 4), (1, 2**19, 1)])
def test_blocks_that_build_on_earlier_ones_have_the_same_bits(compiled, d, n, depth):
    net = qs.OwenSobol(d, 2, seed=1)
    expected, out = np.empty((2, 2, n, d))
    _numpy.scramble_net(net._keys(range(2)), net._columns, 10, 0, expected)
    compiled.scramble_net(net._keys(range(2)), net._columns, depth, 0, out)
    assert_array_equal(out, expected)


@given(st.sampled_from([(2, 53), (3, 30), (6, 18), (101, 7)]), st.integers(0, 2**32))
def test_cells_have_the_same_bits(compiled, shape, seed):
    base, depth = shape
    rng = np.random.default_rng(seed)
    keys = rng.integers(2**64, size=(2, 3), dtype=np.uint64)
    cells = rng.integers(base**depth, size=(20, 3))
    cells[:2] = [[0], [base**depth - 1]]
    arguments = keys, cells, base, depth
    assert_array_equal(compiled.scramble_cells(*arguments), _numpy.scramble_cells(*arguments))


def test_ndtri_matches_scipy_into_both_tails(compiled):
    p = np.concatenate(
        [
            np.random.default_rng(1).random(10**5),
            np.logspace(-323, -0.4, 10**4),
            1 - np.logspace(-15.9, -0.4, 10**4),
            0.5 + np.logspace(-15, -1, 100),
            [0, 0.5, 1, -0.1, 1.1, np.nan, np.inf],
        ]
    )
    assert_allclose(compiled.ndtri(p), special.ndtri(p), rtol=1e-14)


def test_ndtr_matches_scipy_into_both_tails(compiled):
    x = np.r_[np.linspace(-6, 9, 10**4), -np.inf, np.inf, np.nan, -1e300]
    assert_allclose(compiled.ndtr(x), special.ndtr(x), rtol=1e-14)
    # Further out SciPy's ndtr loses x^2 ulps by rounding x / sqrt(2). Its erfcx does not, and
    # these x have exact squares.
    far = -np.arange(37 * 2**10) / 2**10
    exact = special.erfcx(-far / np.sqrt(2)) * np.exp(-(far**2) / 2) / 2
    assert_allclose(compiled.ndtr(far), exact, rtol=1e-14)


def test_exponential_sums_agree_out_to_underflow(compiled):
    rng = np.random.default_rng(2)
    z = np.r_[rng.normal(size=50), -700, -1e5, 650, np.nan]
    arguments = rng.random((7, len(z))), rng.random(7), z, rng.random((2, 7))
    expected = _numpy.exponential_sums(*arguments)
    assert_allclose(compiled.exponential_sums(*arguments), expected, rtol=1e-14)


@given(st.integers(1, 300), st.integers(1, 300), st.integers(0, 300), st.booleans())
def test_tiled_product_is_the_product(rows, inner, columns, transposed):
    rng = np.random.default_rng(rows)
    a, b = rng.random((rows, inner)), rng.random((inner, columns))
    assert_allclose(_kernels.matmul(a, np.asfortranarray(b) if transposed else b), a @ b, 1e-13)


@given(st.integers(1, 70), st.integers(1, 40))
def test_bridges_and_reflections_agree(compiled, d, n):
    rng = np.random.default_rng(d)
    bridge, z, mirror = Bridge(np.cumsum(rng.random(d))), rng.normal(size=(d, n)), rng.random(d)
    arguments = z, bridge._rows, bridge._weights, bridge._starts
    assert_allclose(compiled.bridge(*arguments), _numpy.bridge(*arguments), atol=1e-13)
    expected = z - np.outer(mirror, mirror @ z)
    for backend in (compiled, _numpy):
        backend.reflect(reflected := z.copy(), mirror)
        assert_allclose(reflected, expected, atol=1e-12)


@given(st.integers(1, 4), st.integers(1, 5), st.integers(1, 600))
def test_sums_over_terms_agree(compiled, stride, dates, n):
    rng, d = np.random.default_rng(n), stride * dates
    terms, slopes, z = rng.random((d, n)), rng.normal(size=d), rng.normal(size=n)
    weights, signs = rng.random((3, d)).round(1), rng.choice([-1.0, 0, 1], d)
    for name, arguments in {
        "tail_sums": (terms, slopes, z, weights),
        "remaining_sums": (terms, slopes, z, weights, signs, stride),
        "product_sums": (terms, terms[::-1], weights),
        "exponentials": (terms, slopes),
        "shifted_columns": (terms.T,),
        "settle": (terms, np.abs(terms[0]), terms[-1], stride > 1),
        "log_sums": (np.abs(terms) + 0.1, slopes, weights),
        "along": (terms, terms[:1], np.arange(d)[::-1], slopes),
    }.items():
        ours, plain = (getattr(b, name)(*copy.deepcopy(arguments)) for b in (compiled, _numpy))
        assert_allclose(np.vstack(ours), np.vstack(plain), rtol=1e-13, atol=1e-13, err_msg=name)


def test_root_finding_steps_agree(compiled):
    rng = np.random.default_rng(1)
    a, b, fa = rng.random((3, 500))
    states = [np.array([a, b, fa, -b, (a + b) / 2]) for _ in "ab"]
    new = np.r_[rng.normal(size=497), 0, np.inf, np.nan]
    done = [
        backend.narrow(x, new, 0.01) for backend, x in zip((compiled, _numpy), states, strict=True)
    ]
    assert_array_equal(*done)
    assert_allclose(*states, atol=1e-12)
    sums = rng.random((6, 500)) * [[1], [1], [1], [1], [-1], [1]]
    lines = [np.array([a, a - 2, a + 2]) for _ in "ab"]
    left = [
        b.halley(sums, 0.3, (-1.0, 9.0), *x) for b, x in zip((compiled, _numpy), lines, strict=True)
    ]
    assert_allclose(*lines, atol=1e-12)
    assert left[0] == pytest.approx(left[1])


def python(code, cwd=None, **environment):
    inherited = {k: v for k, v in os.environ.items() if "NUMBA" not in k}
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.check_output(command, env=inherited | environment, cwd=cwd, text=True).split()


LOADS = """
import sys, qmcpy_singular as qs
point = qs.OwenSobol(2, seed=7)(2**20)[3, 1]
print(point, 'numba' in sys.modules, qs.__file__)
"""
SMALL_THEN_LARGE = """
import sys, qmcpy_singular as qs
def price(n):
    option = qs.AsianPrice(qs.OwenSobol(64, seed=7), decomp_type='PCA')
    return qs.CubQMCSingular(option, 1, n_init=n).integrate()[0].hex()
print(price(256), 'numba' in sys.modules, price(2**13), 'numba' in sys.modules, price(256))
"""


def test_only_a_large_job_loads_numba_and_a_small_one_keeps_its_bits(compiled, monkeypatch):
    small, loaded, large, loaded_now, again = python(SMALL_THEN_LARGE)
    assert (loaded, loaded_now, again) == ("False", "True", small)
    monkeypatch.setenv("QMCPY_SINGULAR_NUMBA", "0")
    monkeypatch.setattr(_choice, "backend", _choice.backend.__wrapped__)  # so it chooses again
    assert _choice.backend() is _numpy
    option = qs.AsianPrice(qs.OwenSobol(64, seed=7), decomp_type="PCA")
    without = qs.CubQMCSingular(option, 1, n_init=2**13).integrate()[0]
    assert float.fromhex(large) == pytest.approx(without, rel=1e-12)


def test_a_large_job_has_the_same_bits_on_threads():
    def price(**options):
        option = qs.AsianPrice(qs.OwenSobol(64, seed=7))
        return qs.CubQMCSingular(option, 1, n_init=2**13, **options).integrate()[0]

    with ThreadPoolExecutor(2) as executor:
        assert price(executor=executor) == price()


def test_the_progress_bar_says_when_it_is_compiling(compiled, capsys):
    import numba

    add = numba.njit(lambda x: x + 1)
    f = qs.SingularIntegrand(
        qs.OwenSobol(64, seed=7),
        lambda u: add(u[:, 0].copy()) if len(u) > 2000 else u[:, 0] + 1,
        growth=0,
    )
    qs.CubQMCSingular(f, 1, n_init=2**13, progress=True).integrate()
    assert "compiling" in capsys.readouterr().err


@pytest.mark.slow
def test_the_package_works_where_no_cache_can_be_written(compiled, tmp_path):
    copy = tmp_path / "qmcpy_singular"
    shutil.copytree(Path(qs.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    blocker = copy / "_kernels" / "__pycache__"
    blocker.touch()  # a file in the folder's place stops even a superuser
    printed = python(LOADS, tmp_path, HOME=str(blocker), XDG_CACHE_HOME=str(blocker))
    assert printed == [str(qs.OwenSobol(2, seed=7)(4)[3, 1]), "True", str(copy / "__init__.py")]


def with_zeros(data):
    """In a data file they fall in the machine code, and the file can still be unpickled."""
    return data[:400] + bytes(len(data[400:1400])) + data[1400:]


INCREMENT = """
def increment(x):
    if x[0] < 0:
        x[0] -= 1
        raise EOFError
    x[0] += 1
"""
DAMAGES = {
    "cut off": lambda data: data[: len(data) // 2],
    "empty": lambda data: b"",
    "garbage": lambda data: np.random.default_rng(0).bytes(999),
    "another pickle": lambda data: b"K\x07.",
}


@pytest.fixture
def fresh_kernel(compiled, tmp_path, monkeypatch):
    """Makes a kernel that has nothing in memory, as in a new process. Its cache is in tmp_path."""
    from qmcpy_singular._kernels._compiled_jit import kernel

    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "incrementing.py").write_text(INCREMENT)
    spec = importlib.util.spec_from_file_location("incrementing", tmp_path / "incrementing.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "incrementing", module)
    spec.loader.exec_module(module)
    return lambda: kernel(module.increment)


def compiles(increment):
    """Whether a call has to. Either way the function must run exactly once."""
    x, starts = np.zeros(1), []
    with _kernels._compiled.listening(lambda: starts.append(True)):
        increment(x)
    assert x[0] == 1
    return bool(starts)


def test_a_damaged_cache_is_filled_again(fresh_kernel, tmp_path):
    assert compiles(fresh_kernel())
    (index,), (code,), (checksum,) = (list(tmp_path.rglob(f"*.{x}")) for x in ("nbi", "nbc", "crc"))
    for path in (index, code):
        for name, damage in DAMAGES.items():
            checksum.unlink()  # so that numba does meet the damage
            path.write_bytes(damage(path.read_bytes()))
            assert (compiles(fresh_kernel()), compiles(fresh_kernel())) == (True, False), name
    for path in (code, checksum):
        path.write_bytes(with_zeros(path.read_bytes()) if path is code else b"")
        assert (compiles(fresh_kernel()), compiles(fresh_kernel())) == (True, False)

    x = np.array([-1.0])  # the function's own error is not taken for the cache's
    with pytest.raises(EOFError):
        fresh_kernel()(x)
    assert x[0] == -2

    for path in (code, index):  # a folder in a file's place cannot be replaced
        path.unlink()
        path.mkdir()
        assert compiles(fresh_kernel())


def test_a_kernel_works_where_no_cache_can_be_written(fresh_kernel, tmp_path, monkeypatch):
    blocker = tmp_path / "__pycache__"
    shutil.rmtree(blocker, ignore_errors=True)
    blocker.touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocker))
    assert (compiles(fresh_kernel()), compiles(fresh_kernel())) == (True, True)
