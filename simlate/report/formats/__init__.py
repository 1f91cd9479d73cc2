"""A table apart from its format, and its HTML, Markdown, LaTeX and CSV."""
