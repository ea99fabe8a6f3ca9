"""State the integrals over a cycle that have no closed form, as plain algebra in the decisions.

A variation's step is called once, with `symbols` for the time and the stock. `breakpoints` cuts the cycle into pieces
on which the step's formula is smooth. `stock` and `shortage` give each symbol a value at the nodes of `quadrature`, and
`rewriter` puts those values into the formula. `trace` lists the results for an independent check.
"""
