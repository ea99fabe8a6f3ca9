"""State what is known of the paper's model in closed form."""
