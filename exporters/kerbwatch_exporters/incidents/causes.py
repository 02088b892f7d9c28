"""Say which kinds of alert can have one cause. Any other kind goes only with itself."""

BUS_KINDS = frozenset({"bus_delay", "bus_off_route", "unusual_trip"})
ROAD_KINDS = BUS_KINDS | {"flow_drop", "flow_surge", "queue", "service_gap"}
# These cover a whole route or trip, so each joins one incident, and never ties two together.
ROUTE_WIDE_KINDS = frozenset({"service_gap", "unusual_trip"})


def cause_of(kind: str) -> str:
    return "road" if kind in ROAD_KINDS else kind
