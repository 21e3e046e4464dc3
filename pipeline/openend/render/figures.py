"""What all figures share. They are made without pyplot, so no display or global state is needed."""

import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from openend.errors import InputError
from openend.files import write_atomically

# The Okabe-Ito palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def panels(
    rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, Any]:
    """Return a figure and its two-dimensional array of axes, each of about the given size."""
    figure = Figure(figsize=(size[0] * columns + 0.4, size[1] * rows + 0.7), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in axes.flat:
        tidy(panel)
    return figure, axes


def place_panels(figure: Figure, axes: Any, *, left: float, bottom: float) -> None:
    """Set the panels within these margins, in inches. Measuring their labels takes far longer."""
    (width, height), (rows, columns) = figure.get_size_inches(), axes.shape
    top = 0.6 if figure.get_suptitle() else 0.3
    right, across, down = 0.1, 0.55, 0.6  # The last two are the gaps between panels.
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        bottom=bottom / height,
        top=1 - top / height,
        wspace=across * columns / (width - left - right - across * (columns - 1)),
        hspace=down * rows / (height - bottom - top - down * (rows - 1)),
    )


def tidy(panel: Any) -> None:
    """Give a panel our colours, and take its box away."""
    panel.spines[["top", "right"]].set_visible(False)
    panel.set_prop_cycle(color=COLOURS)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def shared_legend(figure: Figure, columns: int = 6) -> None:
    """Put one entry for each label under the panels."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: Any = "outside lower center"
    figure.legend(entries.values(), entries.keys(), loc=place, ncols=columns, frameon=False)


def as_bytes(figure: Figure, form: str = "png") -> bytes:
    """Return a figure as the contents of a file of this format."""
    buffer = io.BytesIO()
    undated = {"metadata": {"CreationDate": None}} if form == "pdf" else {}
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3.
        figure.savefig(buffer, format=form, dpi=110, **undated)  # type: ignore[arg-type]
    return buffer.getvalue()


def as_files(figure: Figure, stem: str) -> dict[str, bytes]:
    """Return stem.png, and stem.pdf for a manuscript."""
    png = as_bytes(figure)
    figure.set_layout_engine(None)  # The panels are in place, and placing them is most of the cost.
    return {f"{stem}.png": png, f"{stem}.pdf": as_bytes(figure, "pdf")}


class ShownOnce(Figure):
    """A figure of pyplot's that a notebook does not draw both as a cell's value and at its end."""

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display
        from matplotlib import pyplot

        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
            display(Image(as_bytes(self)))


def save(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    form = path.suffix[1:].lower() or "png"
    if form not in ("png", "pdf", "svg", "eps", "jpg", "jpeg"):
        raise InputError(f"cannot draw {path}; end its name with .png, .pdf, .svg, .eps or .jpg")
    write_atomically(path, as_bytes(figure, form))
