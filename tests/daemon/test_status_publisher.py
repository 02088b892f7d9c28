import json
from types import SimpleNamespace

from kerbwatch.daemon.status import SourceStatus, Status
from kerbwatch.daemon.status_publisher import BURST, StatusPublisher
from kerbwatch.mqtt.connection import Receipt, Role


def test_a_busy_gateway_s_status_slows_down_by_degrees_and_within_its_budget():
    link = SimpleNamespace(
        max_packet_bytes=2000, connected=True, connections=1, role=Role(client_id="north")
    )
    link.publish = lambda topic, payload, retain: Receipt(topic, payload, outcome="accepted")
    status_publisher, told_s = StatusPublisher(link, every_s=300), []
    for now_s in range(7200):
        status = Status(gateway="north", state="online", readings_stored=now_s)
        before = status_publisher.receipt
        status_publisher.work(lambda status=status: status, now_s)
        if status_publisher.receipt is not before:
            told_s.append(now_s)
        assert now_s - told_s[-1] <= min(300, 3 + now_s / 2)
    assert len(told_s) <= BURST + 7200 / 300


def test_ageing_sources_are_no_news_and_a_small_packet_keeps_the_blind_ones():
    link = SimpleNamespace(max_packet_bytes=2000, connected=True, connections=1)
    link.role, sent = Role(client_id="north"), []
    link.publish = lambda topic, payload, retain: Receipt(topic, payload, outcome="accepted")
    status_publisher = StatusPublisher(link, every_s=300)
    for now_s in range(200):
        sources = [SourceStatus(f"loops/{n}", last_reading_age_s=now_s) for n in range(50)]
        sources.append(SourceStatus("last", blind="silent" if now_s >= 100 else None))
        status = Status(gateway="north", state="online", sources=sources)
        status_publisher.work(lambda status=status: status, now_s)
        if status_publisher.receipt not in sent:
            sent.append(status_publisher.receipt)
    assert len(sent) == 2 and sent[1].size <= 2000
    assert json.loads(sent[1].payload)["sources"][0]["topic"] == "last"
