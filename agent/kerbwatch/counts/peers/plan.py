"""The part of a bundle that says which counts its gateway shares, and which it needs from whom."""

from msgspec import Struct

from kerbwatch.core import topics
from kerbwatch.core.bundle import Bundle, BundleError
from kerbwatch.core.errors import InputError, printable
from kerbwatch.core.versions import refuse_newer

SECTION = "peers"
VERSION = 1


class _Version(Struct, frozen=True, kw_only=True):
    version: int = VERSION


class Plan(_Version, frozen=True, kw_only=True):
    gateway: str
    shares: tuple[str, ...] = ()
    needs: dict[str, tuple[str, ...]] = {}  # Sensors, by the gateway that has them.


def read_plan(bundle: Bundle) -> Plan | None:
    """Return the bundle's plan, or None if it was not fitted for one gateway of several."""
    stated = bundle.section(SECTION, _Version)
    if stated:
        subject = f"its {SECTION!r} section"
        refuse_newer(subject, stated.version, VERSION, "Upgrade kerbwatch", BundleError)
    plan = bundle.section(SECTION, Plan)
    for name in plan.needs if plan else ():
        if not topics.NAME.fullmatch(name):
            raise BundleError(f"it needs counts from {printable(name, 70)!r}, which is no gateway")
    return plan


def check_addressee(bundle: Bundle, gateway: str) -> None:
    """Refuse a bundle that was fitted for another gateway."""
    plan = read_plan(bundle)
    if plan and plan.gateway != gateway:
        raise InputError(
            f"this bundle was fitted for the gateway {printable(plan.gateway, 70)}, and this is "
            f"{gateway}. Use the folder of that name among those that `fit --gateways` wrote."
        )
