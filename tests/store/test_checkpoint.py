import random

from kerbwatch.store.checkpoint import Checkpoint


def test_a_checkpoint_writes_only_the_pages_that_changed(store):
    state = {"big": random.Random(0).randbytes(100_000), "empty": b"", "gone": b"x"}
    store.checkpoint.save(state)
    before = store.db.total_changes
    state["big"] = state["big"][:50_000] + b"!" + state["big"][50_001:]
    store.checkpoint.save(state)
    assert store.db.total_changes - before == 2, "that page, and the commit's number"
    state = {"big": state["big"][:9000], "empty": b"", "new": b"y"}
    store.checkpoint.save(state)
    assert Checkpoint(store.db).load() == state
