"""Offer our IPOPT to any Pyomo model, through Pyomo's own solver interfaces."""
