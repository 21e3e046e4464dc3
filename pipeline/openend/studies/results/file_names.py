"""The names of the files that make up a table or a figure."""


def of_tables(*stems: str) -> set[str]:
    """Return the names of Markdown, of a LaTeX document and of LaTeX to input, for each stem."""
    return {stem + ending for stem in stems for ending in (".md", ".tex", "-input.tex")}


def of_figures(*stems: str) -> set[str]:
    """Return the names of a PNG and a PDF file for each stem."""
    return {stem + ending for stem in stems for ending in (".png", ".pdf")}
