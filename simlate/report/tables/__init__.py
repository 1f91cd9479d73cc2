"""Tables: what each holds, and their Markdown, LaTeX and CSV."""
