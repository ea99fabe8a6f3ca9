"""Studies built on solving: the paper's tables, sensitivity, risk, and sums over results. They only compute."""
