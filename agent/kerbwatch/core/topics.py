"""Spell every topic that kerbwatch uses, and check those that users write."""

import re
from urllib.parse import quote

ROOT = "kerbwatch"
ANY = "+"
NAME = re.compile(r"\w[\w.-]{0,63}")
NAME_RULE = "Use up to 64 letters, digits, `.`, `_` and `-`, starting with a letter or digit."
_OWN = re.compile(
    rf"{ROOT}/[^/]+/(status|heartbeat|counts|open(/\d+)?|alerts/[^/]*|release/.+)"
    rf"|[^/]+/device/[^/]+///a/{ROOT}_.+"
)


def is_own(topic: str) -> bool:
    """Whether kerbwatch itself publishes on a topic, which a source of `#` may then bring back."""
    return _OWN.fullmatch(topic) is not None


def escape(text: str) -> str:
    """Return any text as one topic level, percent-encoded as in a URL."""
    return quote(text, safe="", errors="replace")


def alerts(gateway: str, subject: str) -> str:
    return f"{ROOT}/{gateway}/alerts/{escape(subject)}"


def all_alerts(gateway: str = ANY) -> str:
    return f"{ROOT}/{gateway}/alerts/+"


def open_list(gateway: str = ANY) -> str:
    return f"{ROOT}/{gateway}/open"


def open_slot(gateway: str = ANY, slot: int | str = ANY) -> str:
    return f"{ROOT}/{gateway}/open/{slot}"


def status(gateway: str) -> str:
    return f"{ROOT}/{gateway}/status"


def heartbeat(gateway: str) -> str:
    return f"{ROOT}/{gateway}/heartbeat"


def counts(gateway: str) -> str:
    return f"{ROOT}/{gateway}/counts"


def release(gateway: str, *levels: str) -> str:
    return "/".join((ROOT, gateway, "release", *levels))


def thin_edge_alarm(root: str, device: str, alarm_type: str) -> str:
    return f"{root}/device/{device}///a/{alarm_type}"


def gateway_of(topic: str) -> str:
    return topic.split("/")[1]


def check_filter(text: str) -> None:
    """Raise ValueError unless a broker would accept this as a subscription."""
    levels = text.split("/")
    if not text or not text.isprintable() or len(text.encode()) > 1000:
        raise ValueError("a topic is 1 to 1,000 bytes of printable text, such as sensors/#.")
    if any(level != "+" and "+" in level for level in levels):
        raise ValueError("`+` must be a whole level, as in sensors/+/count.")
    if "#" in text.removesuffix("#") or ("#" in text and levels[-1] != "#"):
        raise ValueError("`#` must be the whole last level, as in sensors/#.")
