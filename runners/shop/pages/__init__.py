"""Study and describe a shop's plan, for the commands and pages that serve every model."""
