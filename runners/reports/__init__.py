"""Wording, figures and pages. They show what the studies compute."""
