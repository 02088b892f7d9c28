import numpy as np
from msgspec import structs

from kerbwatch.buses.routes import load_routes
from kerbwatch.core.bundle import FILE_NAME, read_bundle, write_bundle
from tests.support.bus_town import (
    OUT,
    TOWN,
    Wait,
    alerts_of,
    drive,
    episode,
    fit,
    story,
    timetable,
    via_middle,
)


def test_sparse_fixes_give_a_path_that_keeps_its_corners():
    route = load_routes(fit(timetable(OUT, period_s=60)).bundle)["A"]
    learnt = TOWN.position(*route.lat_lon(0))
    true = np.interp(np.linspace(0, 4, 2000), range(5), OUT)
    assert np.abs(learnt[:, None] - true).min(axis=1).max() < 60
    assert len(route.paths) == 1 and route.paths[0].length_m > 7200


def test_each_route_gets_what_its_trips_support_and_is_told_what_it_lacks():
    fixes = [
        *timetable(OUT, days=1, hours=(1,), route="one"),
        *timetable(OUT, days=1, hours=(2, 3, 4), route="three"),
        *timetable(OUT, days=1, hours=range(5, 11), route="six"),
        *(structs.replace(f, lat=0.0, lon=0.0) for f in drive(OUT, route="blind")),
    ]
    result = fit(fixes)
    told = {line.split()[1].strip(",:"): line for line in result.skipped}
    assert "under 2 trips" in told["one"] and "usable position" in told["blind"]
    assert "bus_off_route needs 5" in told["three"] and "bus_off_route" not in told["six"]
    assert "unusual_trip needs 12 whole trips (it has 6)" in told["six"]
    held = drive(via_middle(Wait(900)), route="three")
    assert story(alerts_of(held, bundle=result.bundle)) == episode("bus_delay")


def test_a_code_for_buses_out_of_service_is_no_route():
    def to_a_terminal(day, hour):
        return [0j, 4000 * np.exp(2j * np.pi * hour / 12)]

    result = fit(timetable(to_a_terminal, days=3, hours=range(12), route="0"))
    assert not result.fitted and "no common path" in result.skipped[0]


def test_any_number_of_jobs_gives_the_same_bytes_and_names_stay_out_of_files(tmp_path):
    names = ["../../x y", "Linie Ü", "linie ü"]
    fixes = timetable(OUT, days=2, route=names[0], period_s=30)
    for hour, name in enumerate(names[1:]):
        fixes += timetable(OUT, days=2, hours=(hour,), route=name, period_s=30)
    written = []
    for jobs in (1, 2):
        write_bundle(fit(fixes, jobs=jobs).bundle, folder := tmp_path / str(jobs))
        written.append({file.name: file.read_bytes() for file in folder.iterdir()})
    assert written[0] == written[1]
    assert sum(bool(FILE_NAME.fullmatch(name)) for name in written[0]) == 4
    assert set(load_routes(read_bundle(folder))) == set(names)
