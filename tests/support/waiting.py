"""Wait for a condition, in place of sleeping."""

import time


def wait_until(condition, timeout_s=60.0, explain=None):
    """Return the condition's first true value. On a timeout, fail with `explain()`."""
    deadline_s, pause_s = time.monotonic() + timeout_s, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline_s, explain() if explain else "waited in vain"
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, 0.1)
    return value
