"""What links the rows of a plan: sums, equal decisions, customers who switch, joint deliveries and commitments.

`statement.py` has the one form in which all of them are stated. `formulations/plan.py` turns that statement into a
Pyomo model, and `runners/plans` solves it.
"""
