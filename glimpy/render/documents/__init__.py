"""Tables and reports as documents: HTML, Word, LaTeX, Markdown and worksheets."""
