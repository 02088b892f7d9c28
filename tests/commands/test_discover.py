"""`kerbwatch discover` against a real broker."""

import threading
from datetime import UTC

import yaml
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch.core.readings import Presence
from kerbwatch.core.times import parse_time
from kerbwatch.mqtt.session import Session
from tests.support.brokers import Client
from tests.support.devices import AT_S, SAMPLES, router_of
from tests.support.recorded import cases_of


def discover(port, *flags):
    arguments = ["discover", "--broker", f"mqtt://127.0.0.1:{port}", *flags]
    return CliRunner().invoke(cli, arguments, catch_exceptions=False)


def hear_all(monkeypatch, port, messages):
    """Publish once the command listens, and press Ctrl-C when it has received them all."""
    receive, listening, heard = Session.receive, threading.Event(), []

    def receive_until_all(session, timeout_s):
        listening.set()
        if len(heard) >= len(messages):
            raise KeyboardInterrupt
        heard.extend(received := receive(session, timeout_s))
        return received

    monkeypatch.setattr(Session, "receive", receive_until_all)
    with Client(port) as devices:
        sender = threading.Thread(target=lambda: listening.wait(60) and devices.publish(messages))
        sender.start()
        result = discover(port)
        sender.join()
    return result


def test_every_recorded_device_gets_a_source_that_reads_it(data, new_broker, monkeypatch, tmp_path):
    cases = cases_of(data / "payloads") + cases_of(data / "more-payloads")
    messages = [(case["topic"], case["path"].read_bytes()) for case in cases]
    result = hear_all(monkeypatch, new_broker().port, messages)
    assert result.exit_code == 0 and f"Heard {len(cases)} messages" in result.stderr
    router = router_of(tmp_path, result.stdout)
    for case, message in zip(cases, messages, strict=True):
        received_s = parse_time(case["received_at"], UTC) if "received_at" in case else AT_S
        decoded = router.decode(*message, received_s)
        if case["expect"] and case["payload_file"] != "gzip-birth.bin":  # That holds a weight.
            assert decoded.readings and not decoded.rejection, case["path"]
        elif not case["expect"] and decoded:
            assert all(isinstance(each, Presence) for each in decoded.readings), case["path"]
        assert not [secret for secret in case.get("must_not_leak", []) if secret in result.output]


def test_retained_messages_are_heard_and_the_rest_goes_to_standard_error(new_broker):
    port = new_broker().port
    with Client(port) as devices:
        devices.publish([SAMPLES["fiware"], ("home/lamp", b"ON"), ("x/y", b"z")], retain=True)
    result = discover(port, "--seconds", "1", "--topic", "city/#", "--topic", "home/#")
    assert yaml.safe_load(result.stdout) == {
        "sources": [{"topic": "city/flow", "format": "fiware"}]
    }
    assert "home/lamp (1 message)" in result.stderr and "`kind: rate`" in result.stderr
    assert "x/y" not in result.stderr


def test_a_broker_that_is_down_is_an_error_and_no_empty_list(new_broker):
    broker = new_broker()
    broker.__exit__(None, None, None)
    result = discover(broker.port, "--seconds", "1")
    assert (result.exit_code, result.stdout) == (1, "")


def test_a_bad_filter_is_refused(new_broker):
    result = discover(new_broker().port, "--topic", "a/#/b")
    assert result.exit_code == 2 and "last level" in result.stderr


def test_a_backlog_that_was_never_read_is_owned_up_to(new_broker, monkeypatch):
    port = new_broker().port
    with Client(port) as devices:
        devices.publish([SAMPLES["fiware"]], retain=True)
    monkeypatch.setattr("kerbwatch.commands.discover.MAX_CATCH_UP_S", 1.0)
    monkeypatch.setattr("kerbwatch.mqtt.link.Link.probe", lambda link: None)
    result = discover(port, "--seconds", "0.1")
    assert result.exit_code == 1 and "too fast" in result.stderr and "fiware" in result.stdout
