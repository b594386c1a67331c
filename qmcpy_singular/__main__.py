"""`python -m qmcpy_singular`: price a published Asian call, with its Greeks."""

from . import AsianGreeks, CubQMCSingular, OwenSobol

_PUBLISHED_PRICE = 4.8819616  # Cerny and Kyriakou (2011), Table 4
_TOLERANCE = 1e-6


def _main() -> None:
    option = AsianGreeks(
        OwenSobol(12, replications=16, seed=7),
        start_price=100,
        strike_price=100,
        interest_rate=0.0367,
        volatility=0.17801,
        t_final=1,
        asian_mean_quadrature_rule="INCLUSIVE",
        preintegrate=True,
    )
    solution, data = CubQMCSingular(option, abs_tol=_TOLERANCE).integrate()
    print("Arithmetic Asian call on 12 fixings and today's price")
    print("S0 = K = 100, r = 3.67%, volatility 17.801%, 1 year")
    print(f"Tolerance {_TOLERANCE:g} at 99% confidence, from {data.n_total:,} samples\n")
    print(f"{'output':6} {'value':>11} {'error bar':>12} {'published':>11}")
    for name, value, width in zip(option.outputs, solution, data.comb_bound_diff, strict=True):
        published = f" {_PUBLISHED_PRICE:11.7f}" if name == "price" else ""
        print(f"{name:6} {value:11.7f}  +/- {width / 2:.1e}{published}")


if __name__ == "__main__":
    _main()
