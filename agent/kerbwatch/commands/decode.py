"""`kerbwatch decode`: show how a message is read, or why it is not."""

import json
import time
from datetime import UTC
from math import isnan
from pathlib import Path
from typing import Any, BinaryIO

import click
from msgspec import structs

from kerbwatch.commands.options import FILE
from kerbwatch.core.errors import InputError, printable
from kerbwatch.core.readings import Count, Fix, Presence, Rain, Reading
from kerbwatch.core.times import format_utc, parse_time, time_zone
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.formats.router import MAX_PAYLOAD_BYTES, Router
from kerbwatch.formats.source import Source

_TIMES = {"time_s": "time", "reset_s": "reset"}


@click.command(epilog=f"Formats: {', '.join(FORMATS)}.")
@click.option("--format", "format_name", metavar="NAME", help="A format, with its defaults.")
@click.option("--config", "config_path", type=FILE, help="Use this config's sources instead.")
@click.option(
    "--topic",
    "topics",
    multiple=True,
    required=True,
    help="The message's topic. Give it once, or once for each FILE.",
)
@click.option("--received-at", metavar="TIME", help="When the message arrived. [default: now]")
@click.option("--retained", is_flag=True, help="Read it as a retained message, of unknown age.")
@click.option("--timezone", metavar="TZ", help="Of times with no offset, in place of the bundle's.")
@click.option("--all-fields", is_flag=True, help="Also show occupancy, speed, trip and reset time.")
@click.argument(
    "files", metavar="FILE...", nargs=-1, required=True, type=click.File("rb", lazy=True)
)
def command(
    format_name: str | None,
    config_path: Path | None,
    topics: tuple[str, ...],
    received_at: str | None,
    retained: bool,
    timezone: str | None,
    all_fields: bool,
    files: tuple[BinaryIO, ...],
) -> None:
    """Print the readings in each FILE (one payload; - is standard input) as JSON lines.

    The files pass through one decoder in order. The exit status is 2 if any is rejected.
    """
    if len(topics) not in (1, len(files)):
        raise click.UsageError("Give --topic once, or once for each FILE.")
    router = _router(format_name, config_path, topics, timezone)
    received_s = None if retained else _received_s(received_at)
    any_rejected = False
    for file, topic in zip(files, topics * len(files), strict=False):
        with file:
            decoded = router.decode(topic, file.read(MAX_PAYLOAD_BYTES + 1), received_s)
        if decoded is None:
            raise InputError(
                f"{config_path}: no source's `topic` matches --topic. Correct one, or add a source."
            )
        readings = [each for each in decoded.readings if not isinstance(each, Presence)]
        for reading in readings:
            click.echo(json.dumps(as_json(reading, all_fields)))
        name = printable(str(getattr(file, "name", "-")))
        if decoded.rejection:
            any_rejected = True
            cause, reason = decoded.rejection.cause, decoded.rejection.reason
            click.echo(f"kerbwatch: {name}: rejected ({cause}). {reason}", err=True)
        elif not readings:
            click.echo(f"{name}: no reading. {decoded.skipped or 'It holds none.'}", err=True)
    if any_rejected:
        raise SystemExit(InputError.exit_status)


def as_json(reading: Reading, all_fields: bool = False) -> dict[str, Any]:
    """Return a reading as `decode` prints it."""
    fields = {
        _TIMES.get(key, key): format_utc(value) if key in _TIMES and value is not None else value
        for key, value in structs.asdict(reading).items()
    }
    if not isinstance(reading, Fix | Rain):
        fields = {"sensor": None, "time": None, "interval_s": None} | fields
    if isinstance(reading, Count) and isnan(reading.count):
        fields["count"], all_fields = None, True
    further = ("trip",) if isinstance(reading, Fix) else ("occupancy_pct", "speed_kmh", "reset")
    return {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in fields.items()
        if all_fields or key not in further
    }


def _router(
    format_name: str | None, config_path: Path | None, topics: tuple[str, ...], timezone: str | None
) -> Router:
    from kerbwatch.config.keys import load_config
    from kerbwatch.core.bundle import Bundle, read_bundle

    zone = time_zone(timezone) if timezone else None
    if config_path is not None and format_name is None:
        config = load_config(config_path)
        if zone is None and config.models is not None:
            zone = read_bundle(config.models).zone
        return Router(config.sources, zone or Bundle().zone)
    if format_name is None or config_path is not None:
        raise click.UsageError("Give either --format or --config.")
    try:
        sources = [Source(topic=topic, format=format_name) for topic in topics]
    except BadKey as error:
        raise InputError(f"--{error.key}: {error}") from None
    return Router(sources, zone or Bundle().zone)


def _received_s(text: str | None) -> float:
    try:
        return time.time() if text is None else parse_time(text, UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"--received-at: {printable(text or '')!r} is not a time like 2026-03-01T08:00:00Z."
        ) from None
