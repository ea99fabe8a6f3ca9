"""The paper's tables and sample item files."""
