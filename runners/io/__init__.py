"""Read and write tables, and solve a file or a DataFrame of items as a batch."""
