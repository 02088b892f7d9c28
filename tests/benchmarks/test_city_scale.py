"""What `fit` and `replay` cost as a city grows, in CPU time and peak memory."""

import pyarrow as pa
import pyarrow.csv

from kerbwatch.core.bundle import read_bundle
from kerbwatch.core.times import DAY_S
from kerbwatch.counts.model import read_models
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch_exporters.demo.simulate import simulate_loops
from tests.support.costs import cost
from tests.support.scenario import START_S


def weekly_files(folder, sensors, weeks, interval_s=900):
    folder.mkdir()
    history = simulate_loops(sensors=sensors, days=7 * weeks, interval_s=interval_s)
    for week in range(weeks):
        counts = history.between(*(START_S + 7 * DAY_S * n for n in (week, week + 1))).counts
        time = counts["time_s"].to_numpy().astype("M8[s]")
        table = pa.table({"sensor": counts["sensor"], "time": time, "count": counts["count"]})
        pyarrow.csv.write_csv(table, folder / f"week-{week:02}.csv")
    return sorted(folder.iterdir())


def test_ten_times_the_sensors_cost_at_most_fifteen_times_as_much(tmp_path, figure):
    costs = {}
    for sensors in (89, 890):
        *past, last = weekly_files(tmp_path / f"{sensors}", sensors, weeks=4)
        models, alerts = tmp_path / f"models-{sensors}", tmp_path / "alerts.jsonl"
        costs["fit", sensors] = cost("fit", *past, "--timezone", "UTC", "--out", models)
        costs["replay", sensors] = cost("replay", last, "--models", models, "--alerts", alerts)
        assert len(read_models(read_bundle(models))[0].sensors) == sensors
    start_up = cost("fit", "--help")
    figure("start-up: CPU s, peak MB", f"{start_up[0]:.1f}, {start_up[1]:.0f}")
    for command in ("fit", "replay"):
        for place, measure in enumerate(("CPU s", "peak MB")):
            few, many = costs[command, 89][place], costs[command, 890][place]
            name = f"{command}, {measure}, from 89 sensors ({few:.1f}) to 890 ({many:.1f})"
            figure(name, many / few, at_most=15)


def test_the_memory_of_a_fit_does_not_follow_the_length_of_its_history(tmp_path, figure):
    files = weekly_files(tmp_path / "history", 89, weeks=52)
    short, long = (
        cost("fit", *files[:weeks], "--timezone", "UTC", "--out", tmp_path / "models")
        for weeks in (13, 52)
    )
    figure("fit of 13 and of 52 weeks, peak MB", f"{short[1]:.0f}, {long[1]:.0f}")
    name = f"without mapped files, from {short[2]:.0f} to {long[2]:.0f} MB"
    figure(name, long[2] / short[2], at_most=1.5)


def test_five_thousand_sensors_are_fitted_for_a_thousand_gateways(tmp_path, figure):
    files = weekly_files(tmp_path / "history", 5000, weeks=4, interval_s=3600)
    listing, out = tmp_path / "gateways.csv", tmp_path / "models"
    rows = "".join(f"pole-{n // 5},loop-{n + 1}\n" for n in range(5000))
    listing.write_text("gateway,sensor\n" + rows)
    cpu_s, peak_mb, _ = cost(
        "fit", *files, "--timezone", "UTC", "--gateways", listing, "--out", out
    )
    folders = list(out.glob("pole-*"))
    sensors = [read_models(read_bundle(folder))[0].sensors for folder in folders]
    own = sum(not sensor.foreign for some in sensors for sensor in some)
    figure("sensors fitted, of 5,000", own, at_least=5000)
    figure("fit of 5,000 sensors: CPU s, peak MB", f"{cpu_s:.0f}, {peak_mb:.0f}")
    sizes_kb = [sum(file.stat().st_size for file in folder.iterdir()) / 1000 for folder in folders]
    figure("a gateway's bundle, mean kB", round(sum(sizes_kb) / len(sizes_kb)))
    plans = [read_plan(read_bundle(folder)) for folder in folders]
    figure("a gateway's peers, mean", sum(len(plan.needs) for plan in plans) / len(plans))
    figure("a gateway's foreign sensors, mean", (sum(map(len, sensors)) - own) / len(folders))
