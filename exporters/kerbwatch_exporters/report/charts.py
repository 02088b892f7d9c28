"""The form in which figures go to the page's scripts, which draw them."""

import base64
import gzip
from typing import Any

import msgspec
import numpy as np

Chart = dict[str, Any]


def numbers(values: np.ndarray, digits: int = 1) -> list[Any]:
    """Return an array as rounded lists. What is not finite becomes null in JSON."""
    return np.round(values.astype(float), digits).tolist()


def line(lat: np.ndarray, lon: np.ndarray) -> Chart:
    return {"lat": numbers(lat, 5), "lon": numbers(lon, 5)}


def thinned(rows: np.ndarray, limit: int) -> np.ndarray:
    """Return at most `limit` rows, evenly spread, with the first and the last."""
    if len(rows) <= limit:
        return rows
    return rows[np.linspace(0, len(rows) - 1, limit).round().astype(int)]


def packed(content: bytes | Chart) -> str:
    """Return gzip in base64: small, and inert wherever in a page it stands."""
    raw = content if isinstance(content, bytes) else msgspec.json.encode(content)
    return base64.b64encode(gzip.compress(raw, 6, mtime=0)).decode()
