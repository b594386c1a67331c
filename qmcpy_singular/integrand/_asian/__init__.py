"""Asian options: the contract, the formulas, and the ways of feeding them."""
