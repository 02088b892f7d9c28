"""Debian's RabbitMQ and NATS, each run from a folder of its own and on loopback only."""

import os
import subprocess
from pathlib import Path

import pytest

from kerbwatch_exporters.demo.broker import is_listening
from tests.support.ports import free_port
from tests.support.programs import need_program
from tests.support.waiting import wait_until

# The script in /usr/sbin would change to the system service's user and folders.
RABBITMQ_SERVER = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")


class Server:
    """Processes that start on entry, each once the one before listens, and are killed on exit."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / f"server-{self.port}.log"
        self._processes = []

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    def run(self, command, port, **environment):
        environment = os.environ | {name: str(value) for name, value in environment.items()}
        with self.log.open("a") as log:
            process = subprocess.Popen(
                command, stdout=log, stderr=log, env=environment, cwd=self.folder
            )
        self._processes.append(process)
        wait_until(lambda: is_listening(port) or process.poll() is not None, 180)
        assert process.poll() is None, self.log.read_text()


class Nats(Server):
    def start(self):
        config = self.folder / "nats.conf"
        config.write_text(f"""
            server_name: test
            listen: "127.0.0.1:-1"
            jetstream {{ store_dir: "{self.folder}" }}
            mqtt {{ listen: "127.0.0.1:{self.port}" }}
        """)
        self.run([need_program("nats-server"), "-c", config], self.port)


class RabbitMq(Server):
    def start(self):
        if not RABBITMQ_SERVER.exists():
            pytest.skip("needs Debian's rabbitmq-server")
        folder, epmd_port = self.folder, free_port()
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
        )
        # Erlang would otherwise leave its port mapper behind, listening on every address.
        epmd = [need_program("epmd"), "-address", "127.0.0.1", "-port", str(epmd_port)]
        self.run(epmd, epmd_port)
        self.run(
            [RABBITMQ_SERVER],
            self.port,
            HOME=folder,
            ERL_EPMD_ADDRESS="127.0.0.1",
            ERL_EPMD_PORT=epmd_port,
            RUNNING_UNDER_SYSTEMD="true",  # The script then becomes the server, and can be killed.
            RABBITMQ_NODENAME="test@localhost",
            RABBITMQ_DIST_PORT=free_port(),
            RABBITMQ_CONF_ENV_FILE=folder / "absent",
            RABBITMQ_CONFIG_FILE=folder / "rabbitmq.conf",
            RABBITMQ_ENABLED_PLUGINS_FILE=folder / "plugins",
            RABBITMQ_MNESIA_BASE=folder / "data",
            RABBITMQ_LOG_BASE=folder / "logs",
            RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS="+S 1 +sbwt none +sbwtdcpu none +sbwtdio none "
            "-kernel inet_dist_use_interface {127,0,0,1}",
        )
