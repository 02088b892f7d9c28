"""Say what a bus is doing. Every change of that is in `_NEXT`; `runs.py` notices the signs."""

from typing import Literal

Activity = Literal["at_depot", "running_empty", "laying_over", "in_service", "diverted"]
Sign = Literal[
    "in_depot",  # It is inside a depot, and on none of its paths.
    "at_terminal",  # It has reached the end of its path, or stands at a terminal between trips.
    "elsewhere",  # It is away from its paths and terminals, between trips or relabelled.
    "set_off",  # It has begun to follow a path, and its labels don't deny that.
    "kept_on",  # It has so followed the path for `KEPT_ON_M`.
    "relabelled",  # The feed has given it another direction or trip, in the middle of one.
    "strayed",  # `off_route` has found it off its route.
    "rejoined",
    "lost",  # It has been off its paths for too long, or its position can't be believed.
]

FIRST: Activity = "laying_over"  # So a bus that is first heard on its route is watched at once.
KEPT_ON_M = 1000.0

_ANYWHERE: dict[Sign, Activity] = {
    "in_depot": "at_depot",
    "at_terminal": "laying_over",
    "elsewhere": "running_empty",
    "lost": "running_empty",
}
_NEXT: dict[Activity, dict[Sign, Activity]] = {
    # The way from the depot often runs along the route for a while.
    "at_depot": _ANYWHERE | {"set_off": "running_empty"},
    "running_empty": _ANYWHERE | {"kept_on": "in_service"},
    "laying_over": _ANYWHERE | {"set_off": "in_service", "kept_on": "in_service"},
    "in_service": _ANYWHERE | {"relabelled": "laying_over", "strayed": "diverted"},
    "diverted": _ANYWHERE | {"rejoined": "in_service", "set_off": "in_service"},
}


def after(activity: Activity, sign: Sign) -> Activity:
    return _NEXT[activity].get(sign, activity)


def carries_passengers(activity: Activity) -> bool:
    return activity in ("in_service", "diverted")
