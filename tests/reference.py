"""Known values, each with its source."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qmcpy_singular as qs

OUTPUTS = ("price", "delta", "gamma", "rho", "theta", "vega")
BASE = {
    "start_price": 100,
    "strike_price": 100,
    "interest_rate": 0.05,
    "volatility": 0.2,
    "t_final": 1,
}


def greeks(d, seed=1, replications=None, **changes):
    """`AsianGreeks` on d fixings, for the base contract with some changes."""
    return qs.AsianGreeks(qs.OwenSobol(d, replications, seed), **BASE | changes)


# (future fixings, changes to BASE, the six outputs). From deterministic quadrature of the density
# of the average, one fixing at a time, which shares nothing with this package. Good to 1e-7.
COMPUTED = [
    (1, {}, [10.4505836, 0.636830651, 0.0187620173, 53.2324815, 6.41402755, 37.5240347]),
    (2, {}, [8.11118298, 0.615279334, 0.0237022498, 38.5239216, 4.89345068, 29.672546]),
    (4, {}, [6.93948405, 0.602977459, 0.0273763681, 31.4104868, 4.14074422, 25.7021988]),
    (16, {}, [6.05789703, 0.59264595, 0.0310348333, 26.1882, 3.57931621, 22.6990621]),
    (64, {}, [5.83684762, 0.589863932, 0.0321175529, 24.8986558, 3.43928774, 21.9435496]),
    (252, {}, [5.78182441, 0.589157543, 0.032399355, 24.5790102, 3.4044814, 21.755309]),
    (
        12,
        {"call_put": "PUT"},
        [3.53448037, -0.383591102, 0.0305779816, -23.9643614, 1.10519698, 23.0341505],
    ),
    (
        12,
        {"strike_price": 120, "volatility": 0.5},
        [6.48098987, 0.349129773, 0.0115283279, 13.8019014, 6.38835478, 22.7930388],
    ),
    (
        12,
        {"strike_price": 170},
        [
            0.000152291796,
            5.09126811e-05,
            1.57844723e-05,
            0.00290952517,
            0.00153102304,
            0.0138554678,
        ],
    ),
    (
        12,
        {"strike_price": 70},
        [31.1601593, 0.976901481, 0.000165294793, 22.1620854, 1.11919632, 0.110920537],
    ),
    (
        12,
        {"interest_rate": -0.005, "t_final": 2, "dividend_yield": 0.03},
        [5.10748534, 0.429942591, 0.0221578939, 37.324805, 0.850351393, 33.1352008],
    ),
    (
        12,
        {"payoff": "DIGITAL"},
        [0.532293519, 0.0305779816, -0.000631811956, 1.12528596, 0.00151422045, -0.547500774],
    ),
    (
        12,
        {"strike_price": 95, "payoff": "DIGITAL", "call_put": "PUT"},
        [0.270609134, -0.0265050343, 0.00146341888, -1.69243336, 0.0300466767, 1.14668345],
    ),
    (
        12,
        {"asian_mean_quadrature_rule": "INCLUSIVE"},
        [5.68249917, 0.58911851, 0.0331261467, 24.7047146, 3.36146501, 21.2622928],
    ),
    (
        12,
        {"t_final": 0.75, "past_fixings": [96, 103.5, 108]},
        [4.42954283, 0.484518022, 0.028267058, 16.7372529, 3.24031457, 15.9337328],
    ),
    (
        5,
        {"monitoring_times": [0.1, 0.25, 0.3, 0.7, 0.95]},
        [5.34384157, 0.585571395, 0.0349277553, 22.4518702, 3.14039182, 20.1779831],
    ),
]

# (future fixings, changes to BASE, price). Cerny and Kyriakou (2011), Table 4, as quoted by
# GennaroAlberto/mfe230d-derivatives; the last from Clewlow and Strickland, as quoted by QuantLib's
# test suite.
PUBLISHED = [
    (
        12,
        {
            "interest_rate": 0.0367,
            "volatility": 0.17801,
            "asian_mean_quadrature_rule": "INCLUSIVE",
            "strike_price": 90,
        },
        11.9049157,
    ),
    (
        12,
        {"interest_rate": 0.0367, "volatility": 0.17801, "asian_mean_quadrature_rule": "INCLUSIVE"},
        4.8819616,
    ),
    (
        12,
        {
            "interest_rate": 0.0367,
            "volatility": 0.17801,
            "asian_mean_quadrature_rule": "INCLUSIVE",
            "strike_price": 110,
        },
        1.363038,
    ),
    (10, {"interest_rate": 0.06, "dividend_yield": 0.03, "asian_mean": "GEOMETRIC"}, 5.3425606635),
]

# (a, u, epsilon, g_eps(u)) for g(u) = exp(a . ndtri(u)). From nested adaptive quadrature of the
# integral that defines the extension. Good to 1e-8.
EXTENSIONS = [
    ([0.7], [0.9999], 0.01, 5.09593678),
    ([0.7, -0.4], [0.0001, 0.97], 0.001, 0.0416925338),
    ([0.7, 0.5], [0.9999, 0.99], 0.001, 17.9311674),
    ([0.7, 0.5], [0.95, 0.95], 0.01, 6.66968707),
    ([0.7, 0.5], [0.6, 0.3], 0.001, 0.91864338),
    ([0.7, 0.5, 0.3], [0.999, 0.99, 0.02], 0.001, 10.0963465),
    ([0.9, -0.5, 0.6], [0.97, 0.04, 0.93], 0.001, 29.5800993),
]


def computed(d, **changes):
    """The six known outputs of one contract."""
    return next(
        values for fixings, keywords, values in COMPUTED if (fixings, keywords) == (d, changes)
    )


class Contract(NamedTuple):
    """A row of contracts.json, which gives the sources."""

    name: str
    kind: str
    d: int
    keywords: dict
    price: float
    standard_error: float

    def integrand(self, sampler, **changes):
        keywords = self.keywords | {"preintegrate": True} | changes
        if self.d == len(keywords.get("weights", ())) ** 2 > 1:  # as many dates as assets
            lists = [
                k for k in ("weights", "volatility", "dividend_yield") if np.ndim(keywords.get(k))
            ]
            keywords |= {k: dict(enumerate(keywords[k])) for k in lists}
        return getattr(qs, self.kind)(sampler, **keywords)


_ROWS = json.loads(Path(__file__).with_name("contracts.json").read_text())["rows"]
CONTRACTS = {row["id"]: Contract(*list(row.values())[:6]) for row in _ROWS}
