"""Put a search's questions to the user, on standard input and output."""

import shutil
import sys
import textwrap
from datetime import tzinfo

import click

from kerbwatch.core.errors import InputError, printable
from kerbwatch_exporters.tune import plots
from kerbwatch_exporters.tune.examples import Examples
from kerbwatch_exporters.tune.search import EXAMPLES, MAX_QUESTIONS, Question, Search

_ANSWERS = ("yes", "no", "back", "skip", "quit")
_ROWS_BESIDE_PLOTS = 6


class Stopped(Exception):
    """The user has had enough, or the answers have run out."""


def say(text: str) -> None:
    _show(textwrap.fill(text, _size()[0], break_on_hyphens=False))


def run_search(search: Search, examples: Examples, title: str, zone: tzinfo) -> float | None:
    """Return the threshold that the answers lead to, or None if the user skips this search."""
    answers: list[bool] = []
    while isinstance(step := search.step(answers), Question):
        _present(step, examples, f"{title}, question {len(answers) + 1}", zone)
        answer = _ask()
        if answer == "quit":
            raise Stopped
        if answer == "skip":
            return None
        answers = answers[:-1] if answer == "back" else [*answers, answer == "yes"]
    return step


def _present(question: Question, examples: Examples, title: str, zone: tzinfo) -> None:
    width, height = _size()
    click.echo()
    for number, place in enumerate(question.examples, 1):
        _show(plots.draw(examples.at(place), number, zone, width, height))
    # The words go under the plots, where they stay in sight on a short screen.
    key = f"{plots.MARK} example, {plots.READING} others, {plots.BAND} usual."
    _show(f"{plots.coloured(key)} Left: the hours around. Right: week by week.")
    say(
        f"{title} of up to {MAX_QUESTIONS}. A threshold of {question.threshold:.4g} flags "
        f"{question.flagged_share:.2%} of what is scored, and only just flags these."
    )
    if sys.stdout.isatty() and shutil.get_terminal_size().lines <= EXAMPLES * height:
        say("Scroll up to see all five.")


def _ask() -> str:
    while True:
        click.echo("Are most of them anomalies? [y]es [n]o [b]ack [s]kip [q]uit: ", nl=False)
        line = sys.stdin.buffer.readline(1000) if sys.stdin else b""
        typed = line.decode("utf-8-sig", "replace").strip().lower()
        at_keyboard = bool(line) and sys.stdin.isatty()
        if not at_keyboard:
            _show(printable(typed))
        if not line:
            raise Stopped
        for answer in _ANSWERS:
            if typed in (answer, answer[0]):
                return answer
        if typed and not at_keyboard:
            # Reading on would give each later answer to the wrong question.
            raise InputError(
                f"standard input: {printable(typed, 40)!r} is no answer. Give y or n on each line. "
                "The searches finished before it are saved."
            )


def _size() -> tuple[int, int]:
    """Return the columns to use, and the rows for one example."""
    columns, rows = shutil.get_terminal_size((80, 24)) if sys.stdout.isatty() else (80, 60)
    return min(max(columns, 50), 140), min(max((rows - _ROWS_BESIDE_PLOTS) // EXAMPLES, 10), 14)


def _show(text: str) -> None:
    unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    click.echo(text if unicode else plots.in_ascii(text))
