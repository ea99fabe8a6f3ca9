"""What only the paper's model strategy: closed forms for its region and verdicts, a scan, and a proof."""
