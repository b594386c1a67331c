"""`Derivatives`: differences, point by point, of one frozen plan whose cuts move.

`outputs` reads what is asked, `family` builds the integrand at moved parameters, `stencils` has the
difference formulas, `steps` chooses how far to move, and `planning` chooses the plan.
"""
