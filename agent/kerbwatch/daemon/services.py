"""Make the optional parts that a setup asks for. They are made anew at each change of setup."""

from kerbwatch.daemon.service import Service
from kerbwatch.loading import Setup


def make_services(setup: Setup) -> list[Service]:
    services: list[Service] = []
    if setup.config.metrics:
        from kerbwatch.metrics.service import MetricsService  # With prometheus-client: 3 MB.

        services.append(MetricsService(setup.config.metrics))
    return services
