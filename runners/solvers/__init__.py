"""The adapters of all solvers, and what is built on them: the Pyomo plug-in, proofs, exports and comparisons."""
