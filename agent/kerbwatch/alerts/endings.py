"""Say how an alert ended, so that only `normal` reads as an all-clear."""

UNKNOWN = "unknown"  # The `resolved` was missed, or came from a gateway that gives no ending.

_WORDS = {
    "normal": "back to normal",
    "new_level": "the change has lasted and is now taken as usual",
    "data_lost": "its readings were lost",
    "handed_over": "another alert now tells of it",
    "trip_ended": "the bus left service",
    "unwatched": "it is no longer watched",
}


def spell_ending(ending: str | None) -> str:
    """Return an ending as a phrase. One that this release doesn't know is no all-clear."""
    words = _WORDS.get(ending or UNKNOWN, "the reason is not known")
    return words if ending == "normal" else f"not an all-clear: {words}"
