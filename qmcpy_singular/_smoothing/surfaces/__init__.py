"""Where an integrand jumps, kinks or blows up.

`tracing` and `margins` give the functions whose zero sets may be such surfaces. `search` finds out
which of them are, by means of a `probe`: `planes` knows the flat ones, and `gates` orders them.
"""
