"""Draw an example's two plots side by side, as text that reads with or without colour."""

from datetime import datetime, tzinfo
from typing import Any

import click
import numpy as np
import plotext

from kerbwatch_exporters.tune.examples import Example, Panel

MARK, READING, BAND = "X", "o", "░"
_STYLES = {MARK: click.style(MARK, "red", bold=True), BAND: click.style(BAND, "cyan")}
_PLAIN = str.maketrans("░─│┌┐└┘┤┬", ":-|++++++")


def draw(example: Example, number: int, zone: tzinfo, width: int, height: int) -> str:
    """Return a caption and the plots, within this many columns and rows."""
    moment = datetime.fromtimestamp(example.time_s, zone)
    weeks, left = example.weeks, width * 11 // 20
    value, low, high = (float(v[weeks.marked][0]) for v in (weeks.value, weeks.low, weeks.high))
    form = "+,.0f" if example.measure == "change" else ",.0f"
    caption = (
        f"{number}. {moment:%a %d %b %Y %H:%M}: {example.measure} {value:{form}}, "
        f"usually {low:{form}} to {high:{form}}"
    )
    sides = zip(
        _plot(example.hours, "%H:%M", zone, left, height - 1, joined=True),
        _plot(weeks, "%d %b", zone, width - left - 1, height - 1, joined=False),
        strict=True,
    )
    plots = "\n".join(f"{hours} {slot}".rstrip() for hours, slot in sides)
    return f"{click.style(caption, bold=True)}\n{coloured(plots)}"


def coloured(text: str) -> str:
    return text.translate(str.maketrans(_STYLES))


def in_ascii(text: str) -> str:
    """Return plots for an output that can't take the drawing characters."""
    return text.translate(_PLAIN).encode("ascii", "replace").decode()


def _plot(
    panel: Panel, clock: str, zone: tzinfo, width: int, height: int, *, joined: bool
) -> list[str]:
    plotext.terminal.limit(False, False)
    figure = plotext.figure
    figure.clear()
    figure.plot_size(width, height)
    # plotext keeps single precision, in which a Unix time is only good to minutes.
    x = panel.time_s - panel.time_s[0]

    def signal(x: np.ndarray, y: np.ndarray, marker: str) -> Any:
        return figure.signal(x.tolist(), y.tolist(), marker=marker)

    along = np.linspace(0, x[-1], width)
    low, high = (signal(along, np.interp(along, x, y), BAND) for y in (panel.low, panel.high))
    figure.draw(high.fill(low))
    if joined:
        figure.draw(signal(x, panel.value, ".").lines())
    figure.draw(signal(x, panel.value, READING))
    figure.draw(signal(x[panel.marked], panel.value[panel.marked], MARK))

    bottom = float(np.floor(min(panel.value.min(), panel.low.min())))
    top = max(float(np.ceil(max(panel.value.max(), panel.high.max()))), bottom + 1)
    figure.ruler("y").lim(bottom, top)
    figure.ruler("y").ticks([bottom, top], [f"{bottom:5.0f}", f"{top:5.0f}"])
    places = sorted({0, int(panel.marked.argmax()) if joined else 0, len(x) - 1})
    labels = [datetime.fromtimestamp(panel.time_s[p], zone).strftime(clock) for p in places]
    figure.ruler("x").ticks(x[places].tolist(), labels)
    return plotext.uncolorize(figure.build().string()).splitlines()
