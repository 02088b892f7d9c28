"""List the recorded inbound messages in the reference data."""

import json

OUTBOUND = ("cloudevents", "thin-edge")


def cases_of(folder, name="*"):
    """Return the cases of one format or of all, each with its `format` and its payload's `path`."""
    return [
        case | {"format": listing.parent.name, "path": listing.parent / case["payload_file"]}
        for listing in sorted(folder.glob(f"{name}/cases.json"))
        if listing.parent.name not in OUTBOUND
        for case in json.loads(listing.read_text("utf-8"))
    ]
