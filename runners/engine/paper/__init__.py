"""What only the paper's model offers: closed forms for its region and verdicts, a scan, and a proof."""
