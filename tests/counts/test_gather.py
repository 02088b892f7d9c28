"""What an open batch keeps when the sensors that are fitted change."""

from kerbwatch.core.readings import Count
from kerbwatch.counts.gather import Gatherer


def test_a_sensor_that_lost_its_model_leaves_no_trace_in_an_open_batch():
    before, scored = Gatherer({900: ["a", "b", "back"]}, lambda batch: None), []
    for sensor in "ab":
        before.take(Count(sensor, 0, 1), 900, "loops")
    before.settle("loops")
    for sensor in "a", "back":
        before.take(Count(sensor, 900, 1), 900, "loops")
    after = Gatherer({900: ["a", "b"]}, scored.append)
    after.restore(before.snapshot())
    after.take(Count("b", 900, 1), 900, "loops")
    assert [(list(batch.counts), batch.unawaited) for batch in scored] == [(["a", "b"], [])]
