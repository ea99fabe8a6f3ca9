"""Independent checks of an answer: the paper's algorithm and the bound on profit."""
