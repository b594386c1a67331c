import pickle
from pathlib import Path

import numpy as np
import pytest
import qmcpy as qp
from numpy.testing import assert_allclose, assert_array_equal
from qmcpy.util import MaxSamplesWarning, ParameterError
from qmcpy.util.data import Data

import qmcpy_singular as qs
from tests.problems import one, power, triangle
from tests.reference import greeks

FIELDS = ("solution", "comb_bound_low", "comb_bound_high", "expected_error", "observed_rate", "n")


def assert_same_bits(a, b):
    for field in FIELDS:
        assert_array_equal(getattr(a, field), getattr(b, field))


def run(integrand, abs_tol, resume=None, **options):
    return qs.CubQMCSingular(integrand, abs_tol, **options).integrate(resume=resume)[1]


def spike(g=None, h=triangle, sampler=None, **options):
    return qs.SingularIntegrand(sampler or qs.OwenSobol(2, seed=1), g or power(0.3), h, **options)


def skipping(t, compute_flags):
    return np.where(compute_flags[:, None], t.T ** [[-0.2], [2]], np.nan)


PROBLEMS = {
    "scalar": (spike, 2e-2, 3e-3),
    "base 3": (lambda: spike(sampler=qs.OwenFaure(3, seed=1)), 2e-2, 3e-3),
    "linear scramble": (lambda: spike(sampler=qp.DigitalNetB2(2, seed=1)), 2e-2, 3e-3),
    "greeks": (lambda: greeks(12, preintegrate=True), 1e-4, 3e-6),
    "skipped outputs": (lambda: spike(skipping, dimension_indv=2), [1e-3, 1e-2], [1e-3, 2e-4]),
    "sensitivity": (
        lambda: qp.SensitivityIndices(qp.Ishigami(qs.OwenSobol(3, seed=1))),
        0.03,
        0.01,
    ),
}


@pytest.mark.parametrize(("make", "loose", "tight"), PROBLEMS.values(), ids=PROBLEMS)
def test_save_load_and_tighten_gives_a_fresh_runs_bits(make, loose, tight, tmp_path):
    first = run(make(), loose)
    path = Path(first.save(tmp_path / "run.pkl"))
    assert path.stat().st_size < 60_000
    loaded = Data.load(path)
    assert repr(loaded) == repr(first)
    resumed = run(make(), tight, loaded)
    assert (resumed.n > first.n).any()
    assert_same_bits(resumed, run(make(), tight))
    assert_same_bits(loaded, first)
    assert_same_bits(run(make(), loose, resumed), resumed)  # nothing is thrown away


class Watched:
    """A g that notes its points, and fails once when it has seen `fuse` of them."""

    def __init__(self, fuse=np.inf, error=None):
        self.seen, self.fuse, self.error = [], fuse, error

    def __call__(self, u):
        if sum(map(len, self.seen)) > self.fuse:
            self.fuse = np.inf
            raise self.error
        self.seen.append(u.copy())
        return np.array([u[:, 0] ** -0.3, u[:, 1]])

    def repeats(self):
        points = np.vstack(self.seen)
        return len(points) - len(np.unique(points[:, 0] + 1j * points[:, 1]))


def test_only_the_probes_are_evaluated_twice():
    g = Watched()
    first = run(spike(g, None, dimension_indv=2), 2e-2)
    before = g.repeats()  # the growth estimate's walks can meet each other
    run(spike(g, None, dimension_indv=2), [3e-3, 1e-5], first)
    assert g.repeats() - before == 32


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("fuse", [0, 10_000, 100_000])
def test_an_interrupted_run_can_be_saved_and_finished(error, fuse):
    def make(g):
        return spike(g, None, growth=0.3, dimension_indv=2)

    g = Watched(fuse, error)
    criterion = qs.CubQMCSingular(make(g), 5e-4)
    with pytest.raises(error):
        criterion.integrate()
    assert not criterion.data.comb_flags[0]
    saved = pickle.loads(pickle.dumps(criterion.data))
    assert "n_total" in repr(saved)
    assert_same_bits(criterion.integrate(resume=saved)[1], run(make(Watched()), 5e-4))
    assert g.repeats() == 32


def test_going_on_past_n_limit():
    with pytest.warns(MaxSamplesWarning):
        stopped = run(spike(), 3e-3, n_limit=5000)
    assert_same_bits(run(spike(), 3e-3, stopped), run(spike(), 3e-3))


@pytest.mark.parametrize(
    ("saved", "other", "clue"),
    [
        (spike(), spike(sampler=qs.OwenSobol(2, seed=2)), "seed was 1, and is now 2"),
        (spike(), spike(sampler=qs.OwenSobol(2, 8, seed=1)), "replications"),
        (spike(), spike(sampler=qs.OwenSobol([1, 0], seed=1)), "generating matrices"),
        (spike(), spike(sampler=qs.OwenFaure(2, seed=1)), "sampler"),
        (spike(), spike(power(0.30001)), "f gave"),
        (spike(one), spike(one, lambda u: triangle(u) + 1e-5), "h gave"),
        (greeks(4), greeks(4, strike_price=101), "strike_price was 100.0, and is now 101.0"),
        (greeks(2), greeks(2, monitoring_times=[0.4, 1]), "monitoring_times differs"),
        (greeks(2, outputs="rho"), greeks(2, outputs="vega"), "outputs"),
        (greeks(2), spike(), "shape of outputs"),
    ],
)
def test_a_checkpoint_from_another_problem_is_refused(saved, other, clue):
    checkpoint = pickle.loads(pickle.dumps(run(saved, 10)))
    with pytest.raises(ParameterError, match=f"different problem.*{clue}"):
        run(other, 1, checkpoint)


def test_a_later_format_is_refused():
    data = run(spike(), 1)
    data.format_version += 1
    with pytest.raises(ParameterError, match="format version 2"):
        pickle.loads(pickle.dumps(data))


def test_the_format_1_fixture_opens_and_resumes():
    """Saved in mid-stage from `Watched(100_000)`. Never remake it: users have such files."""
    saved = Data.load(Path(__file__).with_name("checkpoint_format_1.pkl"))
    assert (saved.format_version, saved.n_total, len(saved.iteration_history)) == (1, 2**16, 5)
    assert_allclose(saved.solution, [1 / 0.7, 0.5], atol=2e-3)
    assert saved.regularity == qs.Regularity(0.3, 0)
    g = Watched()
    resumed = run(spike(g, None, growth=0.3, dimension_indv=2), 5e-4, saved)
    assert sum(map(len, g.seen)) < resumed.n_total - saved.n_total
    fresh = run(spike(Watched(), None, growth=0.3, dimension_indv=2), 5e-4)
    for field in FIELDS:  # another machine's powers may round differently
        assert_allclose(getattr(resumed, field), getattr(fresh, field), rtol=1e-6)
