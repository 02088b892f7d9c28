"""The desk's routes: its page, its API and its feeds."""

import sqlite3
import time
from collections.abc import Callable
from datetime import UTC
from functools import lru_cache
from math import inf
from typing import Any

import msgspec
from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import DAY_S, parse_time, time_zone
from kerbwatch_exporters.desk import actions, feeds, gateways, views
from kerbwatch_exporters.desk.access import FEEDS_USER, Access
from kerbwatch_exporters.desk.alerts import alerts_of
from kerbwatch_exporters.desk.database import Database
from kerbwatch_exporters.desk.ground import Ground
from kerbwatch_exporters.desk.incidents import find_incident
from kerbwatch_exporters.desk.labels import labels_csv

MAX_REQUEST_BYTES = 32_000
_STALE_S = 5  # How long an answer is kept while nothing is written, as silences end by the clock.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}


def make_app(
    database: Database,
    access: Access,
    *,
    ground: Ground | None = None,
    timezone: str | None = None,
    problems: Callable[[], list[str]] = list,
    clock: Callable[[], float] = time.time,
) -> Flask:
    """`problems` returns what is wrong with the desk itself, for the page's banner."""
    app = Flask(__name__, static_folder="assets", static_url_path="/assets")
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    _guard(app, access)
    _add_api(app, database, access, clock)
    _add_feeds(app, database, clock)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("page.html")

    @app.get("/api/setup")
    def setup() -> Response:
        login = _login(access)
        return _json({"ground": ground or Ground(), "timezone": timezone, "login": login})

    @lru_cache(maxsize=1)  # So that more screens cost no more.
    def overview_at(revision: int, period: int, *troubles: str) -> bytes:
        with database.transaction() as db:
            return msgspec.json.encode(views.overview(db, clock()) | {"problems": troubles})

    @app.get("/api/overview")
    def overview() -> Any:
        content = overview_at(database.revision, int(clock() / _STALE_S), *problems())
        response = Response(content, mimetype="application/json")
        response.add_etag()
        return response.make_conditional(request)

    return app


def _guard(app: Flask, access: Access) -> None:
    @app.before_request
    def check() -> Response | None:
        host = request.headers.get("Host", "")
        if not access.allows_host(host):
            abort(400, "The desk doesn't answer to this name. Start it with --public-url.")
        if not access.allows_origin(request.headers.get("Origin"), host):
            abort(403, "The request came from another site.")
        if access.logins:
            given = request.authorization
            if not (given and access.admits(given.username or "", given.password or "")):
                challenge = {"WWW-Authenticate": 'Basic realm="kerbwatch desk", charset="UTF-8"'}
                return Response("Log in to use the desk.\n", 401, challenge, "text/plain")
            if given.username == FEEDS_USER and not request.path.startswith("/feeds/"):
                abort(403, "This login is for the feeds only.")
        # No form can send this type, and no other site's script can without the desk's leave.
        if request.method == "POST" and request.mimetype != "application/json":
            abort(415, "Send application/json.")
        return None

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    def refuse(error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return _json({"error": error.description}, error.code or 500)
        if isinstance(error, sqlite3.Error):
            return _json({"error": f"The desk's store failed ({error}). Nothing was saved."}, 503)
        return _json({"error": str(error)}, 400)

    for kind in HTTPException, InputError, sqlite3.Error:
        app.register_error_handler(kind, refuse)


def _add_api(app: Flask, database: Database, access: Access, clock: Callable[[], float]) -> None:
    @app.get("/api/incidents")
    def incidents() -> Response:
        with database.transaction() as db:
            return _json([entry for entry, _ in views.shown(db, clock()) if not entry.ended])

    @app.route("/api/incidents/<incident>", methods=["GET", "POST"])
    def one_incident(incident: str) -> Response:
        action = _read_action() if request.method == "POST" else None
        with database.transaction() as db:
            row = find_incident(db, incident) or abort(404, "There is no such incident.")
            if action:
                who = _login(access) or action.who.strip() or "operator"
                actions.act(db, row, action, who, clock())
            return _json(views.detail(db, find_incident(db, incident) or row, clock()))

    @app.delete("/api/silences/<int(max=999999999999):number>")
    def end_silence(number: int) -> Response:
        with database.transaction() as db:
            if not actions.end_silence(db, number, clock()):
                abort(404, "There is no such silence.")
        return _json({})

    @app.get("/api/search")
    def search() -> Response:
        span_s = _day_s("from", -inf), _day_s("to", inf) + DAY_S
        with database.transaction() as db:
            return _json(views.search(db, request.args.get("q", ""), clock(), *span_s))

    @app.get("/api/gateways")
    def fleet() -> Response:
        with database.transaction() as db:
            return _json(gateways.survey(db, clock()))

    @app.get("/api/labels/<any(sensor, vehicle):heading>s.csv")
    def labels(heading: str) -> Response:
        with database.transaction() as db:
            return Response(labels_csv(db, heading), mimetype="text/csv")


def _add_feeds(app: Flask, database: Database, clock: Callable[[], float]) -> None:
    def published(db: sqlite3.Connection) -> list[views.Entry]:
        # A detour doesn't end between two buses.
        return [
            entry
            for entry, _ in views.shown(db, clock())
            if entry.mark != "false" and (not entry.ended or entry.kind == "detour")
        ]

    @app.get("/feeds/incidents.geojson")
    def geojson() -> Response:
        with database.transaction() as db:
            return Response(feeds.geojson(published(db)), mimetype="application/geo+json")

    @app.get("/feeds/gtfs-rt.pb")
    def service_alerts() -> Response:
        with database.transaction() as db:
            content = feeds.service_alerts(published(db), clock())
        return Response(content, mimetype="application/x-protobuf")

    @app.get("/feeds/cifs.xml")
    def cifs() -> Response:
        with database.transaction() as db:
            entries = [entry for entry in published(db) if entry.kind in feeds.CIFS_KINDS]
            incidents = [(e, [alert for alert, _ in alerts_of(db, e.id)]) for e in entries]
        return Response(feeds.cifs(incidents, clock()), mimetype="application/xml")


def _json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, mimetype="application/json")


def _login(access: Access) -> str | None:
    return request.authorization.username if access.logins and request.authorization else None


def _read_action() -> actions.Action:
    try:
        return msgspec.json.decode(request.get_data(), type=actions.Action)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"That is not an action: {error}.") from None


def _day_s(name: str, default_s: float) -> float:
    if not (text := request.args.get(name)):
        return default_s
    zone = request.args.get("timezone")
    try:
        return parse_time(text, time_zone(zone) if zone else UTC)
    except (ValueError, OverflowError):
        raise InputError(f"`{name}` is no date. Write it as 2026-03-01.") from None
