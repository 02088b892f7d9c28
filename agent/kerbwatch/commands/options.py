"""Options that several commands share."""

import functools
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path
from typing import Any

import click

from kerbwatch.core import topics
from kerbwatch.core.times import parse_time
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.endpoint import Endpoint

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)

config_option = click.option(
    "--config", "config_path", type=FILE, required=True, help="The gateway's config file."
)


def broker_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add `--broker` and its login options, which reach the command as one `broker`."""

    @click.option("--broker", "url", metavar="URL", required=True, help="As mqtt://HOST:PORT.")
    @click.option("--username", help="The user to log in as.")
    @click.option("--password-file", type=FILE, help="A file that holds the password.")
    @click.option(
        "--ca-file", type=FILE, help="The authority that signed the broker's certificate."
    )
    @click.option("--cert-file", type=FILE, help="A client certificate.")
    @click.option("--key-file", type=FILE, help="The client certificate's key.")
    @click.option("--proxy", metavar="URL", help="An HTTP proxy to go through.")
    @click.option("--proxy-username", help="The user to log in to the proxy as.")
    @click.option("--proxy-password-file", type=FILE, help="A file that holds that password.")
    @click.option("--alpn", metavar="NAME", help="The protocol to ask for in TLS, as on port 443.")
    @click.option("--escape-dots", is_flag=True, help="Write a dot in a topic as %2E.")
    @functools.wraps(function)
    def with_broker(**options: Any) -> None:
        keys = (*Endpoint.__struct_fields__, "alpn", "escape_dots")
        try:
            broker = Broker(**{key: options.pop(key) for key in keys})
        except BadKey as error:
            flag = "--broker" if error.key == "url" else f"--{error.key.replace('_', '-')}"
            raise click.BadParameter(str(error), param_hint=flag) from None
        function(broker=broker, **options)

    return with_broker


def time_argument(text: str | None, flag: str, zone: tzinfo, default: float) -> float:
    if text is None:
        return default
    try:
        return parse_time(text, zone)
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is no time. Write it as 2026-03-02 or 2026-03-02T08:00.", param_hint=flag
        ) from None


def gateway_name(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> tuple[str, ...]:
    """Check the values of an option that names gateways or groups."""
    for name in names:
        if not topics.NAME.fullmatch(name):
            raise click.BadParameter(f"{name!r} can't be part of a topic. {topics.NAME_RULE}")
    return tuple(dict.fromkeys(names))
