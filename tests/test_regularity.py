import pytest

from qmcpy_singular import Regularity


@pytest.mark.parametrize(
    ("growth", "d_u", "rate"),
    [
        (0, 1, 1),
        (0, 2, 2 / 3),
        (0.4, 2, 0.4),
        (0.2, 0, 0.8),
        ([0.1, 0.5, 0], None, 0.3),
        (0, None, 0.5),
    ],
)
def test_rate_is_the_theorems(growth, d_u, rate):
    assert Regularity(growth, d_u).rate == pytest.approx(rate)


def test_log_power():
    assert Regularity(0, 1).log_power(16) == 16
    assert Regularity(0.5, 2).log_power(6) == pytest.approx(1)
