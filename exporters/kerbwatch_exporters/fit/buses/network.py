"""Fit every bus route in a history."""

from pathlib import Path

import msgspec
import numpy as np

from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import SECTION, BusSection
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import printable
from kerbwatch_exporters.fit.buses.gtfs import read_shapes
from kerbwatch_exporters.fit.buses.routes import fit_route
from kerbwatch_exporters.fit.buses.tracks import with_silences
from kerbwatch_exporters.fit.work import Fitted, Workers
from kerbwatch_exporters.history.tables import History


def fit_buses(
    history: History, timezone: str, workers: Workers, gtfs: Path | None = None
) -> Fitted:
    routes = history.fixes["route"]
    groups = routes.groupby(routes.cat.codes).indices
    rows = {None if code < 0 else routes.cat.categories[code]: own for code, own in groups.items()}
    if None in rows:
        # A bus that names its route at other times is out of service when it doesn't.
        vehicles = history.fixes["vehicle"].cat.codes.to_numpy()
        unnamed = rows.pop(None)
        unnamed = unnamed[~np.isin(vehicles[unnamed], vehicles[routes.notna()])]
        rows |= {None: unnamed} if len(unnamed) else {}
    names = sorted(rows, key=lambda name: (name is None, len(name or ""), name or ""))
    shapes = read_shapes(gtfs, names) if gtfs else {}
    rain = Rainfall(history.rain[["time_s", "rain_mm_per_h"]].to_numpy().tolist())
    fixes = with_silences(history.fixes)
    tasks = ((name, fixes.take(rows[name]), rain, shapes.get(name, []), timezone) for name in names)
    whole, entries = Fitted(Bundle(timezone)), []
    results = workers.map("Fitting bus routes", fit_route, tasks, len(names))
    for name, (entry, part) in zip(names, results, strict=True):
        whole.bundle = whole.bundle.merged(part.bundle)
        whole.fitted += part.fitted
        if gtfs and name is not None and not (entry and entry.official):
            whole.skipped.append(
                f"Route {printable(name)}: {gtfs} has no shape for it under that route_id or "
                "route_short_name, so its path must come from its fixes."
            )
        whole.skipped += part.skipped
        if entry:
            entries.append(entry)
    if entries:
        whole.bundle.sections[SECTION] = msgspec.to_builtins(BusSection(entries))
    return whole
