"""Fitting on counts: what goes into the bundle, what is left out, and what is said."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.cluster import DBSCAN

from kerbwatch.core.bundle import BundleError, read_bundle, write_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.core.times import DAY_S
from kerbwatch.counts.model import read_models
from kerbwatch.counts.sensor import Sensor
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.fit.counts.bundles import across_cluster, for_gateway, with_thresholds
from kerbwatch_exporters.fit.counts.clusters import cluster_weeks
from kerbwatch_exporters.fit.counts.detectors.percentile import modified_z
from kerbwatch_exporters.fit.counts.detectors.regression import dbscan_inliers
from kerbwatch_exporters.fit.counts.holidays import public_holidays
from kerbwatch_exporters.fit.counts.sensors import fit_counts
from kerbwatch_exporters.fit.counts.sites import number_sites
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.tables import combine
from tests.support.count_trials import ScoreTable, at, changed, fit, only, replay, without

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
START_S, SPLIT_S = at("2026-01-05"), at("2026-02-02")


@pytest.fixture(scope="module")
def city():
    history = simulate_loops(sensors=30, days=30, interval_s=3600, start="2026-01-05")
    past = history.between(until_s=SPLIT_S)
    return past, history.between(SPLIT_S), fit(past)


def test_the_bands_are_the_quartiles_of_each_weekly_slot(city):
    past, _, bundle = city
    weeks = only(past, "loop-1").counts["count"].to_numpy().reshape(4, 168)
    (group,) = read_models(bundle)[1]
    expected = np.quantile(weeks, [0.25, 0.75], axis=0).T
    assert group.arrays["bands"][..., 0] == pytest.approx(expected, abs=0.5)


def test_the_modified_z_is_taken_over_the_positive_scores():
    scores = np.array([0, 0, 0, 0, 0, 0, 2, 4, 6, 8, 50])
    assert modified_z(scores) == pytest.approx((6 + 3.5 * 2 / 0.6745, 50))


def test_the_cleaning_drops_what_dbscan_does():
    points = np.random.default_rng(0).standard_t(3, (60, 2))
    kept = dbscan_inliers(*np.concatenate([points, np.full((4, 2), np.nan)]).T[:, None])[0]
    standard = (points - points.mean(0)) / points.std(0)
    for eps in np.arange(0.05, 2, 0.001):
        clustered = DBSCAN(eps, min_samples=12).fit_predict(standard) >= 0
        if clustered.mean() >= 0.8:
            break
    assert kept.tolist() == [*clustered, *[False] * 4]


def test_any_number_of_workers_gives_the_same_bytes(tmp_path):
    history = combine(
        [
            simulate_loops(sensors=n, days=8, interval_s=s, prefix=f"s{s}")
            for n, s in ((50, 3600), (3, 900))
        ]
    )
    for jobs in 1, 2:
        write_bundle(fit_counts(history, "UTC", Workers(jobs)).bundle, tmp_path / str(jobs))
    assert len({(tmp_path / jobs / "manifest.json").read_bytes() for jobs in "12"}) == 1
    assert len(read_models(read_bundle(tmp_path / "1"))[0].sensors) == 53


def test_faulty_stretches_are_left_out(city):
    past, future, _ = city
    past = changed(only(past, "loop-1"), None, START_S + 3 * DAY_S, START_S + 19 * DAY_S, count=0)
    result = fit_counts(past, "UTC", Workers())
    assert any("loop-1: faulty stretches were left out, 16 days" in line for line in result.skipped)
    assert replay(only(future, "loop-1"), result.bundle) == []


def test_it_says_which_sensors_it_skipped_and_why(city):
    past = without(only(city[0], [f"loop-{n}" for n in range(1, 6)]), "loop-1", START_S + 2 * DAY_S)
    past = changed(changed(past, "loop-2", count=0), "loop-3", count=3600)
    past = combine([past, simulate_loops(sensors=1, days=30, interval_s=86400, prefix="daily")])
    result = fit_counts(past, "UTC", Workers())
    said = "\n".join(result.skipped)
    for reason in (
        "loop-1: under 5 days",
        "loop-2: it never counted anything",
        "loop-3: it is stuck",
        "daily-1: it counts every 24 h",
        "citywide_change: it takes 6 sensors at 4 sites",
    ):
        assert reason in said
    assert [sensor.id for sensor in read_models(result.bundle)[0].sensors] == ["loop-4", "loop-5"]


def test_sensors_whose_histories_dont_overlap_are_not_peers():
    years = [
        simulate_loops(sensors=2, days=10, interval_s=3600, start=f"{y}-01-05", prefix=f"y{y}")
        for y in (2020, 2026)
    ]
    (group,) = read_models(fit(combine(years)))[1]
    assert group.arrays["peers"][:2].tolist() == [[1, 0, 3, 2], [-1] * 4]


def test_a_sensor_that_changed_its_interval_is_fitted_at_the_latest():
    before = simulate_loops(sensors=1, days=14, interval_s=300)
    after = simulate_loops(sensors=1, days=21, interval_s=900).between(START_S + 14 * DAY_S)
    (group,) = read_models(fit(combine([before, after])))[1]
    assert group.step_s == 900
    assert group.arrays["profile"][:, 0].astype(float).mean() == pytest.approx(
        after.counts["count"].mean(), rel=0.1
    )


def test_clusters_follow_the_shape_of_the_week_and_forgive_a_shift():
    hours = np.arange(168) % 24
    weeks = [100 * np.exp(-((hours - peak) ** 2) / 4) for peak in (7, 18, 8, 17, 9, 19)]
    assert cluster_weeks(np.array(weeks)).tolist() == [0, 1, 0, 1, 0, 1]


def test_sites_are_told_by_name_where_there_is_no_position():
    names = ["2100-N", "2100-S", "2101-N", "mill-road-north", "mill-road-south", "loop-1", "loop-2"]
    sensors = [Sensor(id=name, step_s=60, edition="", peak=1) for name in names]
    assert number_sites(sensors) == [0, 0, 1, 2, 2, 3, 4]


def test_holidays_are_kept_for_years_ahead_and_a_wrong_region_is_refused():
    assert public_holidays("au-vic", SPLIT_S)["2033-11-01"] == "Melbourne Cup Day"
    with pytest.raises(InputError, match=r"no region 'XX'.*VIC"):
        public_holidays("AU-XX", SPLIT_S)
    with pytest.raises(InputError, match="no country"):
        public_holidays("Narnia", SPLIT_S)


def test_a_bundle_whose_parts_disagree_or_are_newer_is_refused(city):
    bundle = city[2]
    with pytest.raises(BundleError, match="missing or misshapen"):
        read_models(replace(bundle, arrays={}))
    with pytest.raises(BundleError, match="version 2"):
        read_models(
            replace(bundle, sections={"counts": bundle.sections["counts"] | {"version": 2}})
        )


def test_a_tuned_threshold_changes_what_is_alerted_across_its_cluster(city):
    _, future, bundle = city
    span = "loop-1", SPLIT_S + 36000, SPLIT_S + 50400
    closure, dip = (changed(only(future, "loop-1"), *span, times=times) for times in (0.2, 0.82))
    high = across_cluster(bundle, "percentile", "loop-1", 5000)
    sensors = read_models(bundle)[0].sensors
    assert set(high) == {sensor.id for sensor in sensors if sensor.cluster == sensors[0].cluster}
    assert replay(closure, bundle)
    assert not replay(closure, with_thresholds(bundle, "percentile", high))
    assert not replay(dip, bundle)
    assert replay(dip, with_thresholds(bundle, "percentile", {"loop-1": 20}))


def test_a_gateways_share_scores_its_own_sensors_as_the_whole_does(city):
    _, future, bundle = city
    own = ["loop-1", "loop-17"]
    share = for_gateway(bundle, own)
    foreign = [sensor.id for sensor in read_models(share)[0].sensors if sensor.foreign]
    assert 10 <= len(foreign) < 28
    future = changed(future, ["loop-1", foreign[0]], SPLIT_S + 36000, SPLIT_S + 50400, times=0.1)
    whole, part = ScoreTable(), ScoreTable()
    replay(future, bundle, whole)
    assert [episode.subject for episode in replay(only(future, own + foreign), share, part)] == [
        "loop-1"
    ]
    assert (
        part["regression"].values.tolist()
        == whole["regression"].query("sensor in @own").values.tolist()
    )
    (alone,) = replay(only(future, own), share)
    assert alone.finding.details["peers_missing"] in (
        9,
        10,
    )  # The gateway's other sensor may be one.
    assert "missing" in alone.finding.summary
