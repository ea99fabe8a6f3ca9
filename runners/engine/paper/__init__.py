"""Solve the paper's own model, with what is known of it in closed form."""
