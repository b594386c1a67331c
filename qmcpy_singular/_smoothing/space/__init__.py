"""The way through which every step calls the user's integrand.

`coordinates` evaluates it on the cube or on standard normals, `reach` says how far out, and
`budget` how often. `margins` numbers the functions whose zeros may be its jumps and kinks, most of
which `tracing` reads off its comparisons.
"""
