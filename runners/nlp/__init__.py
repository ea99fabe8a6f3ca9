"""Pyomo expressions, compiled by CasADi and handed to IPOPT."""
