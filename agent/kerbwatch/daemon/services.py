"""Make the optional parts that a setup asks for. They are made anew at each change of setup."""

from kerbwatch.daemon.service import Service
from kerbwatch.loading import Setup


def make_services(setup: Setup) -> list[Service]:
    services: list[Service] = []
    return services
