"""Make the optional parts that a setup asks for. They are made anew at each change of setup."""

from kerbwatch.config.loading import Setup
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch.daemon.open_publisher import OpenPublisher
from kerbwatch.daemon.peers import PeerService
from kerbwatch.daemon.service import Service


def make_services(setup: Setup) -> list[Service]:
    services: list[Service] = [OpenPublisher()]
    if setup.config.metrics:
        from kerbwatch.daemon.metrics.service import MetricsService  # With prometheus-client: 3 MB.

        services.append(MetricsService(setup.config.metrics))
    if plan := read_plan(setup.bundle):
        services.append(PeerService(plan, setup.config.least_grace_s))
    return services
