"""`kerbwatch status`."""

from pathlib import Path
from typing import Any

import click
import msgspec

from kerbwatch.commands.options import config_option
from kerbwatch.core.errors import KerbwatchError
from kerbwatch.core.times import spell_duration


@click.command("status")
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print every figure, as JSON.")
def command(config_path: Path, as_json: bool) -> None:
    """Show the running daemon's state. The exit status is 1 if it isn't running."""
    from kerbwatch.config.keys import load_config
    from kerbwatch.daemon.status import ask_status

    config = load_config(config_path)
    status = ask_status(config.state_dir)
    if as_json:
        click.echo(msgspec.json.encode(status or {"gateway": config.gateway, "state": "offline"}))
    if status is None:
        raise KerbwatchError(f"{config.gateway} is not running (state_dir: {config.state_dir}).")
    if not as_json:
        click.echo("\n".join(_lines(status)))


def _source(source: dict[str, Any]) -> str:
    age_s = source["last_reading_age_s"]
    parts = [f"BLIND ({source['blind']})"] if source["blind"] else []
    parts.append(f"{source['readings']:,} readings from {source['heard']:,} messages")
    parts += [f"{source[name]:,} {name}" for name in ("skipped", "rejected") if source[name]]
    parts.append("none new yet" if age_s is None else f"the last {spell_duration(age_s)} ago")
    return ", ".join(parts)


def _lines(status: dict[str, Any]) -> list[str]:
    from kerbwatch.store.store import Counters

    def link(name: str) -> str:
        return "connected" if status[f"{name}_connected"] else "NOT connected"

    full = ", full: the oldest make way" if status["store_full"] else ""
    rows = {
        "release": status["release"] + (" (on trial)" if status["release_on_trial"] else ""),
        "local broker": link("local"),
        "upstream broker": link("upstream"),
        "readings stored": f"{status['readings_stored']:,} "
        f"({status['store_bytes'] / 1e6:.1f} MB{full})",
        "open alerts": f"{status['open_alerts']:,}",
        "unsent alerts": f"{status['outbox_pending']:,}",
    }
    counters = {
        name: status.get(name)
        for name in ("silent_sensors", "unmodelled", *Counters.__struct_fields__)
    }
    counters |= {f"unscored, {cause}": n for cause, n in status["readings_unscored"].items()}
    rows |= {name.replace("_", " "): f"{n:,}" for name, n in counters.items() if n}
    rows |= {f"source {source['topic']}": _source(source) for source in status.get("sources", ())}
    width = max(map(len, rows))
    return [
        f"{status['gateway']} is {status['state']}, up for {spell_duration(status['uptime_s'])}.",
        *(f"! {problem}" for problem in status["problems"]),
        *(f"- {loss}" for loss in status.get("weakened", ())),
        *(f"  {name:<{width}}  {value}" for name, value in rows.items()),
    ]
