from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.layout_file import save_layouts
from kerbwatch_exporters.history.reader import ReadOptions, Unsettled, read_history
from kerbwatch_exporters.history.tables import COLUMNS


class Files:
    """Writes files, and reads them as one history in Berlin's time."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, content, name="site.csv"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, content=None, name="site.csv", timezone="Europe/Berlin", **options):
        """Read this content, or else the whole folder.

        What is guessed must also be what its saved layout gives, with no flag.
        """
        path = self.folder if content is None else self.write(content, name)
        history = read_history([path], ReadOptions(timezone=timezone, **options))
        self.notes = "\n".join(history.notes)
        if "layout" not in options:
            again = read_history([path], ReadOptions(layout=self.save(history.layouts)))
            for kind in COLUMNS:
                assert getattr(again, kind).equals(getattr(history, kind))
        return history

    def save(self, layouts):
        path = self.folder / ".layout.yaml"
        path.unlink(missing_ok=True)
        save_layouts(layouts, path)
        return path

    def corrected(self, *arguments, timezone="Europe/Berlin", changes=None, **options):
        """Return the draft layout of a file that is refused, with these texts replaced."""
        with pytest.raises(Unsettled) as caught:
            self.read(*arguments, timezone=timezone, **options)
        for layout in caught.value.layouts.tables:
            layout.unsettled = False
        path = self.save(caught.value.layouts)
        text = path.read_text()
        for old, new in (changes or {}).items():
            assert old in text
            text = text.replace(old, new)
        path.write_text(text)
        return path

    def counts(self, *arguments, timezone="Europe/Berlin", **options):
        """Return {(sensor, local time): count}."""
        counts = self.read(*arguments, timezone=timezone, **options).counts
        times = (datetime.fromtimestamp(t, ZoneInfo(timezone)) for t in counts["time_s"])
        keys = zip(counts["sensor"], (f"{time:%Y-%m-%d %H:%M}" for time in times), strict=True)
        return dict(zip(keys, counts["count"], strict=True))

    def refusal(self, *arguments, **options):
        with pytest.raises(InputError) as caught:
            self.read(*arguments, **options)
        return str(caught.value)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
