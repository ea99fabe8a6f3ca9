"""Write text, figures, HTML pages and LaTeX in one style."""
