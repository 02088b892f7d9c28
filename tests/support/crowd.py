"""Run a real gateway for each config named on the command line, all in this one process."""

import sys
import time
from pathlib import Path

from kerbwatch.config.keys import read_config_file
from kerbwatch.daemon.gateway import Gateway
from kerbwatch.daemon.remote.service import RemoteService


def start(config_path):
    local = read_config_file(config_path)
    local.config.state_dir.mkdir(exist_ok=True)
    remote = RemoteService(local)
    return Gateway(remote.start(), [remote])


if __name__ == "__main__":
    gateways = [start(Path(argument)) for argument in sys.argv[1:]]
    while True:
        for gateway in gateways:
            gateway.turn()
        time.sleep(0.2)
