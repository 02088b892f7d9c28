"""What a bundle's models had learnt is there again when that bundle comes back."""

import pytest

from kerbwatch.core.bundle import Bundle, read_bundle, write_bundle
from kerbwatch.store.retention import StoreSettings
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from tests.support.ingest import Offline

COPIES = "SELECT count(DISTINCT substr(piece, 1, 17)) FROM state WHERE piece GLOB '~*'"


@pytest.fixture(scope="module")
def other_fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("other") / "models"
    write_bundle(fit_models(simulate_loops(days=21), FitOptions(timezone="UTC")).bundle, folder)
    return folder


def drift(gateway):
    return gateway.ingest.transaction.journalled.pipeline.snapshot()["counts/900/factor"]


def test_drift_and_an_open_closure_outlast_a_trial(stack, tmp_path, scenario, other_fit):
    gateway = stack.enter_context(Offline(tmp_path, models=scenario.models))
    fitted, sent = drift(gateway), scenario.until_open("flow_drop")
    gateway.send(scenario.messages[:sent])
    learnt = drift(gateway)
    gateway.reload(models=other_fit)
    gateway.send(scenario.messages[sent : sent + 100])
    assert len({fitted, learnt, drift(gateway)}) == 3
    gateway.reload(models=scenario.models)
    assert drift(gateway) == learnt
    gateway.send(scenario.messages[sent + 100 :])
    assert len({e["data"]["episode"] for e in gateway.events() if e["subject"] == "loop-2"}) == 1


def test_copies_are_few_and_take_little_of_the_store(stack, tmp_path, scenario):
    gateway = stack.enter_context(Offline(tmp_path / "state", models=scenario.models))
    bundle = read_bundle(scenario.models)
    for number in range(5):
        edition = bundle.merged(Bundle(sections={"edition": number}))
        write_bundle(edition, tmp_path / "models")
        gateway.send(scenario.messages[100 * number : 100 * number + 100])
        gateway.reload(models=tmp_path / "models")
    assert gateway.rows(COPIES) == [(3,)]
    gateway.reload(models=None, store=StoreSettings(max_mb=1))
    copied = "SELECT total(length(content)) FROM state WHERE piece GLOB '~*'"
    assert gateway.rows(copied)[0][0] <= 125_000
