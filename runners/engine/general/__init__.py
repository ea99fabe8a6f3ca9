"""The route for any formulation. It knows only what the compiled model tells it."""
