"""The shipped settings of the upstream broker, on mosquitto."""

import json
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import trustme

from tests.support.brokers import Client, Mosquitto
from tests.support.gateway import Daemon
from tests.support.programs import kerbwatch, need_program
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

SHIPPED = Path(__file__).parents[2] / "deploy" / "mosquitto"
USERS = ("cbd-north", "cbd-south", "harbour", "engineer", "control-room")
NEWS = ("alerts/loop-7", "open", "open/0", "status", "heartbeat")
OWN = (*NEWS, "counts", "readings", "release/outcome")
RELEASES = ("release/header", "release/keys", "release/collect", "release/piece/0a")
TOPICS = {
    f"kerbwatch/{owner}/{rest}"
    for owner in (*USERS, "@city-centre", "@docks")
    for rest in (*OWN, *RELEASES, "other")
} | {"elsewhere"}
MARK = "mark"


def under(owners, rests):
    return {f"kerbwatch/{owner}/{rest}" for owner in owners for rest in rests}


def releases(*owners):
    return under(owners, (*RELEASES, "release/outcome"))


def but(owner):
    return [other for other in (*USERS, "@city-centre", "@docks") if other != owner]


WRITES = {
    "cbd-north": under(["cbd-north"], OWN),
    "harbour": under(["harbour"], OWN),
    "engineer": releases(*but("engineer")),
    "control-room": set(),
}
READS = {
    "cbd-north": releases("cbd-north", "@city-centre") | {"kerbwatch/cbd-south/counts"},
    "harbour": releases("harbour"),
    "engineer": under(but("engineer"), (*OWN, *RELEASES, "other")),
    "control-room": under(but("control-room"), NEWS),
}


@pytest.fixture
def broker(tmp_path):
    """The shipped files, with their paths moved here and a `witness` who may do anything."""
    passwords = tmp_path / "kerbwatch.passwords"
    passwords.write_text("".join(f"{user}:secret\n" for user in (*USERS, "witness")))
    subprocess.run([need_program("mosquitto_passwd"), "-U", passwords], check=True)
    rules = (SHIPPED / "upstream.acl").read_text()
    (tmp_path / "kerbwatch.acl").write_text(f"{rules}\npattern {MARK}\nuser witness\ntopic #\n")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    (tmp_path / "certs").mkdir()
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "certs/broker.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "certs/broker.key")
    (tmp_path / "password").write_text("secret\n")
    text = (SHIPPED / "upstream.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    settings, listener = text.split("listener 8883")
    with Mosquitto(tmp_path, f"{settings}persistence_location {tmp_path}/", listener) as broker:
        yield broker


def what_passes(broker, sender, receiver):
    with ExitStack() as stack:
        ear = stack.enter_context(Client(broker.port, ["#"], login=(receiver, "secret")))
        mouth = stack.enter_context(Client(broker.port, login=(sender, "secret")))
        mouth.publish((topic, b"x") for topic in (*TOPICS, MARK))
        wait_until(lambda: ear.messages and ear.messages[-1].topic == MARK)
        return {message.topic for message in ear.messages[:-1]}


@pytest.mark.parametrize("user", WRITES)
def test_each_user_writes_and_reads_exactly_what_is_theirs(broker, user):
    assert what_passes(broker, user, "witness") == WRITES[user]
    assert what_passes(broker, "witness", user) == READS[user]


def test_nobody_gets_in_without_a_login(broker):
    assert "not authorized" in kerbwatch("fleet", "--broker", broker.url, status=1).stderr


def test_a_gateway_works_under_it_and_a_control_room_sees_its_will(broker, stack, tmp_path):
    url, local = f"mqtts://127.0.0.1:{broker.other_port}", stack.enter_context(Mosquitto(tmp_path))
    files = {"password_file": tmp_path / "password", "ca_file": tmp_path / "ca.pem"}
    upstream = {"url": url, "username": "harbour", **files}
    daemon = stack.enter_context(
        Daemon(tmp_path / "harbour", local.url, url, gateway="harbour", upstream=upstream)
    )
    flags = [f"--{key.replace('_', '-')}={path}" for key, path in files.items()]

    def states():
        said = kerbwatch("fleet", "--broker", url, "--username=control-room", *flags, "--json")
        return [(member["gateway"], member["state"]) for member in json.loads(said.stdout)]

    daemon.start()
    wait_until(lambda: states() == [("harbour", "online")])
    daemon.kill()
    wait_until(lambda: states() == [("harbour", "offline")])
