"""What is open is known upstream, and a broker that won't have that still gets the alerts."""

import json
import subprocess
import threading

import pytest

from tests.support.brokers import ROOMY, Client, PoorLink
from tests.support.programs import KERBWATCH
from tests.support.waiting import wait_until

RELEASED_ACL = "topic read #\n" + "".join(
    f"topic write kerbwatch/north/{rest}\n" for rest in ("alerts/+", "status", "heartbeat")
)


def watch(site, *flags):
    """Start `watch`, and return the list that its lines go into."""
    command = [*KERBWATCH, "watch", "--broker", site.upstream.url, *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = site.stack.enter_context(subprocess.Popen(command, **pipes))
    site.stack.callback(process.kill)
    assert "Watching" in process.stderr.readline()
    lines = []
    threading.Thread(target=lambda: [lines.append(x) for x in process.stdout], daemon=True).start()
    return lines


def slots(site):
    return {m.topic: m.payload for m in list(site.room.messages) if "/open/" in m.topic}


def test_a_late_watch_starts_with_what_is_open_and_nothing_that_has_ended(mosquitto_site, scenario):
    site, daemon = mosquitto_site, mosquitto_site.daemon(**scenario.settings)
    daemon.start()
    closed = scenario.until_open("flow_drop")
    site.sensors.publish(scenario.messages[:closed])
    wait_until(lambda: any(b"flow_drop" in payload for payload in slots(site).values()))
    (opened,) = (event for event in site.room.alerts() if event["subject"] == "loop-2")

    plain, text, as_json = watch(site, "--json"), watch(site), watch(site, "--json", "--open")
    wait_until(lambda: any(" open " in line and "north/loop-2" in line for line in text))
    wait_until(lambda: opened["id"] in [json.loads(line)["id"] for line in as_json])
    assert plain == []

    site.sensors.publish(scenario.messages[closed:])
    site.wait_for_alerts(scenario.ids)
    wait_until(lambda: not any(b"loop-2" in payload for payload in slots(site).values()))
    assert opened["data"]["episode"] not in site.room.payloads("north/open")[-1].get("episodes", [])
    wait_until(lambda: any("resolved" in line and "north/loop-2" in line for line in text))
    assert not any("was missed" in line for line in text)
    ids = [json.loads(line)["id"] for line in as_json]
    assert len(ids) == len(set(ids))


def test_a_broker_that_lost_its_retained_messages_is_told_again(mosquitto_site, scenario):
    site, daemon = mosquitto_site, mosquitto_site.daemon(**scenario.settings)
    daemon.start()
    site.sensors.publish(scenario.messages[: scenario.until_open("flow_drop")])
    wait_until(lambda: slots(site))
    site.upstream.stop()
    site.upstream.start()
    site.room = site.stack.enter_context(Client(site.upstream.port, ["kerbwatch/#"]))
    wait_until(lambda: any(b"loop-2" in payload for payload in slots(site).values()))


class HangsUpOnOpen(PoorLink):
    """As the brokers do that end a connection over a publish that they deny."""

    hang_ups = 0

    def carry(self, chunk, to_broker):
        if to_broker and b"kerbwatch/north/open" in chunk:
            self.hang_ups += 1
            raise OSError
        return chunk


@pytest.mark.parametrize("denial", ["refuses", "hangs up"])
def test_alerts_go_on_under_an_acl_that_denies_the_list(mosquitto_site, scenario, tmp_path, denial):
    site = mosquitto_site
    site.upstream.stop()
    (tmp_path / "acl").write_text(RELEASED_ACL)
    site.upstream.configure(f"{ROOMY}acl_file {tmp_path / 'acl'}")
    site.upstream.start()
    site.room = site.stack.enter_context(Client(site.upstream.port, ["kerbwatch/#"]))
    link = site.stack.enter_context(HangsUpOnOpen(site.upstream.port))
    url = link.url if denial == "hangs up" else site.upstream.url
    daemon = site.daemon(upstream={"url": url}, **scenario.settings)
    daemon.start()
    wait_until(lambda: link.hang_ups >= 2 or "does not take kerbwatch/north/open" in daemon.log())
    site.sensors.publish(scenario.messages)
    site.wait_for_alerts(scenario.ids)
    status = daemon.wait_for(outbox_pending=0, upstream_connected=True, alerts_set_aside=0)
    assert not any("upstream" in problem for problem in status["problems"])
    assert link.hang_ups <= 5
