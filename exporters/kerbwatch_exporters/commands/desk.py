"""`kerbwatch desk`."""

import signal
import threading
from contextlib import closing
from datetime import UTC
from pathlib import Path

import click

from kerbwatch.commands.options import FILE, FOLDER, broker_options
from kerbwatch.core.times import time_zone
from kerbwatch.mqtt.broker import Broker


@click.command("desk")
@broker_options
@click.option("--state-dir", type=FOLDER, required=True, help="Where to keep its SQLite file.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8470, show_default=True, help="0 picks one."
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--public-url", metavar="URL", help="Where operators reach it, if by a name or proxy."
)
@click.option("--logins", type=FILE, help="A file with a line of NAME:PASSWORD for each operator.")
@click.option("--notify", metavar="URL", multiple=True, help="An Apprise URL to send notices to.")
@click.option("--notify-file", type=FILE, help="A file of such URLs, one to a line.")
@click.option(
    "--notify-severity",
    type=click.Choice(["minor", "major", "critical"]),
    default="minor",
    show_default=True,
    help="The least that is worth a notice.",
)
@click.option(
    "--models",
    type=FOLDER,
    metavar="BUNDLE",
    multiple=True,
    help="A bundle whose sensors and routes the map shows.",
)
@click.option("--streets", type=FILE, help="A GeoJSON file of lines for the map.")
@click.option("--timezone", metavar="TZ", help="The zone to show times in, if not the bundle's.")
@click.option(
    "--keep-days",
    type=click.IntRange(1, 3650),
    default=400,
    show_default=True,
    help="How long an incident is kept after its end.",
)
def command(
    broker: Broker,
    state_dir: Path,
    port: int,
    host: str,
    public_url: str | None,
    logins: Path | None,
    notify: tuple[str, ...],
    notify_file: Path | None,
    notify_severity: str,
    models: tuple[Path, ...],
    streets: Path | None,
    timezone: str | None,
    keep_days: int,
) -> None:
    """Serve a control room's live page of incidents, and send notices, until Ctrl-C.

    \b
    kerbwatch desk --broker mqtt://127.0.0.1:1883 --state-dir desk
    """
    from kerbwatch.core.bundle import read_bundle
    from kerbwatch.daemon.logs import start_logging
    from kerbwatch_exporters.desk.access import Access, read_lines, read_logins
    from kerbwatch_exporters.desk.database import Database
    from kerbwatch_exporters.desk.ground import read_ground
    from kerbwatch_exporters.desk.notices import NoticeSettings
    from kerbwatch_exporters.desk.senders import Sender
    from kerbwatch_exporters.desk.service import Desk, listen, serve
    from kerbwatch_exporters.desk.web import make_app

    broker.password(), broker.tls_context()  # A missing file is bad input, not an outage.
    access = Access(host, public_url, read_logins(logins) if logins else {})
    urls = [(f"--notify {number}", url) for number, url in enumerate(notify, 1)]
    urls += read_lines(notify_file) if notify_file else []
    senders = list({url: Sender(url, place) for place, url in urls}.values())
    bundles = [read_bundle(folder) for folder in models]
    timezone = timezone or next((bundle.timezone for bundle in bundles), None)
    notices = NoticeSettings(
        targets=[sender.target for sender in senders],
        least_severity=notify_severity,
        zone=time_zone(timezone) if timezone else UTC,
        page_url=public_url,
    )
    ground = read_ground(bundles, streets)
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with closing(Database(state_dir)) as database:
        listener = listen(host, port)
        start_logging()
        desk = Desk(database, broker, senders, notices, keep_days)
        app = make_app(database, access, ground=ground, timezone=timezone, problems=desk.problems)
        serve(app, listener)
        address = f"[{host}]" if ":" in host else host
        click.echo(f"The desk is at http://{address}:{listener.getsockname()[1]}/")
        desk.run(stopping)
