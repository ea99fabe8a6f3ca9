"""Compile Pyomo models with CasADi, and hand them to IPOPT."""
