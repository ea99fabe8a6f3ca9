"""Studies built on solving: the paper's tables, comparisons, sensitivity, risk and reports."""
