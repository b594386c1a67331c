"""`Derivatives`: finite differences of an integrand, taken at each sample point.

A *form* is one of the planner's rewritings of the integrand, with the same integral. A *move* is a
change of some parameters, and a *stencil* gives each of a few moves a weight. A derivative is then
the integral of a stencil applied to one form. `planning` puts these parts together:

- `outputs` reads which derivatives are asked for.
- `family` builds the integrand at moved parameters, and `builder` guards it against shared state.
- `stencils` has the step sizes and the difference formulas.
- `forms` has the planner choose a form for each derivative.
- `sample` evaluates a form on the pilot's points, and `breaks` adds points on its jumps and kinks.
- `scan` tries steps from short to long, to find those that are short enough for Taylor's series.
- `steps` takes the one of them that promises the narrowest bounds.
- `differences` evaluates the result during the run.
"""
