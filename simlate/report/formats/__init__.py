"""A format-independent table, and its writers for HTML, Markdown, LaTeX and CSV."""
