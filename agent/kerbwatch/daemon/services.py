"""Make the optional parts that a setup asks for. They are made anew at each change of setup."""

from kerbwatch.daemon.service import Service
from kerbwatch.loading import Setup
from kerbwatch.peers.plan import read_plan
from kerbwatch.peers.service import PeerService


def make_services(setup: Setup) -> list[Service]:
    services: list[Service] = []
    if setup.config.metrics:
        from kerbwatch.metrics.service import MetricsService  # With prometheus-client: 3 MB.

        services.append(MetricsService(setup.config.metrics))
    if plan := read_plan(setup.bundle):
        services.append(PeerService(plan, setup.config.grace_s))
    return services
