"""Study solved items. Each study stands beside its report."""
