"""Running a table in chunks: processes, clusters and resuming."""
