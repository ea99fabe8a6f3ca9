"""Turn an item's Pyomo model, with any edits of the user's, into the compiled regimes that the engine solves."""
