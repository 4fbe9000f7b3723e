"""Plain data from the other layers -> text, LaTeX, HTML and plots."""
