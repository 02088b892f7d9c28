"""Wrap a connection for sqlite-utils, at the least cost in memory."""

import sqlite3
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sqlite_utils import Database


def wrap(connection: sqlite3.Connection) -> "Database":
    """Load sqlite-utils only now, and keep it from loading pandas wherever that is installed."""
    is_hidden = sys.modules.setdefault("pandas", None) is None  # type: ignore[arg-type]
    try:
        from sqlite_utils import Database
    finally:
        if is_hidden:
            del sys.modules["pandas"]
    return Database(connection, execute_plugins=False)
