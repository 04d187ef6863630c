"""A result as one self-contained page, or as a fragment for Jupyter. Neither has a script or loads anything."""

from __future__ import annotations

import base64
import io
import platform
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata, resources
from typing import TYPE_CHECKING, Any

import theorycheck
from theorycheck.report.blocks import Banner, Block, Facts, Heading, Paragraph
from theorycheck.report.markup import markup
from theorycheck.report.mathml import escape

if TYPE_CHECKING:
    from theorycheck.report.canvas import Picture

_PACKAGES = ("sympy", "numpy", "scipy", "jax", "numba", "matplotlib")
# The browser itself then refuses scripts and requests, whatever the page holds.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
# Matplotlib has one set of settings for the whole process, so plots are drawn one at a time.
_DRAWING = threading.Lock()


def _style() -> str:
    return f"<style>\n{resources.files(__package__).joinpath('page.css').read_text(encoding='utf-8')}</style>"


@contextmanager
def _page_settings() -> Iterator[None]:
    """The page does not depend on the user's Matplotlib settings, and the same result gives the same bytes."""
    with _DRAWING:
        import matplotlib.style

        settings: Any = matplotlib.rcParams
        # Reading "backend" would make Matplotlib choose one.
        before = {key: settings[key] for key in settings if key != "backend"}
        matplotlib.style.use(["default", {"svg.fonttype": "none", "svg.hashsalt": "theorycheck"}])
        ours = {key: settings[key] for key in before if settings[key] != before[key]}
        try:
            yield
        finally:
            # Only our own changes are undone, since another thread may have made some meanwhile.
            settings.update({key: before[key] for key in ours if settings[key] == ours[key]})


def _svg(picture: Picture) -> bytes:
    buffer = io.BytesIO()
    with _page_settings():
        from matplotlib.figure import Figure

        figure = Figure(figsize=picture.size, layout="constrained")
        picture.draw(figure.add_subplot())
        with warnings.catch_warnings():
            # Text stays text in the SVG, so the browser finds the glyphs that Matplotlib's font lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return buffer.getvalue()


def _figure(picture: Picture) -> str:
    # As an image, an SVG can neither run a script nor share its ids and styles with the page.
    source = f"data:image/svg+xml;base64,{base64.b64encode(_svg(picture)).decode()}"
    # A tall plot takes several rows of the grid, so that others fill the space beside it.
    rows = max(1, round(picture.size[1] / picture.size[0]))
    return (
        f'<figure style="grid-row: span {rows}"><img src="{source}" alt="Plot: {escape(picture.kind)}">'
        f"<figcaption>{escape(picture.caption)}</figcaption></figure>"
    )


def _plots(every: Sequence[Picture]) -> str:
    shown = [picture for picture in every if picture.in_page]
    if not shown:
        return ""
    rest = [Paragraph((f"In Python, result.plot(kind) draws {len(every) - len(shown)} more.",))]
    figures = "\n".join(map(_figure, shown))
    return f'<h2>Plots</h2>\n<div class="tc-plots">{figures}</div>\n{markup(rest * (len(shown) < len(every)))}'


def _reproduction(command: str, seed: int | None) -> list[Block]:
    versions = [f"theorycheck {theorycheck.__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _PACKAGES]
    pairs = [("Command", command), ("Seed", "" if seed is None else str(seed)), ("Versions", ", ".join(versions))]
    return [Heading("To reproduce"), Facts([pair for pair in pairs if pair[1]], ("Command",))]


def page(
    blocks: Sequence[Block], pictures: Sequence[Picture], kind: str, formula: str, command: str, seed: int | None
) -> str:
    """The whole report: the blocks, the plots, and how to reproduce them. Without a verdict, `kind` heads the page."""
    lead = blocks[0].word if isinstance(blocks[0], Banner) else kind
    title = ": ".join(filter(None, [lead, formula[:80]]))
    heading = "" if isinstance(blocks[0], Banner) else f"<h1>{escape(lead)}</h1>"
    return f"""<!DOCTYPE html>
<html lang="en" class="tc-page">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)} · theorycheck</title>
{_style()}
</head>
<body>
<main class="theorycheck">
{heading}{markup(blocks)}
{_plots(pictures)}
{markup(_reproduction(command, seed))}
</main>
</body>
</html>
"""


def fragment(blocks: Sequence[Block]) -> str:
    """What the terminal shows, typeset. The last two classes keep Jupyter's MathJax away from a $ in a user's name."""
    return f'{_style()}<div class="theorycheck tex2jax_ignore mathjax_ignore">{markup(blocks)}</div>'
