"""From a Pyomo model to what solvers take: its tape, its statement, and its plain algebra."""
