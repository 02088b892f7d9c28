"""Made-up counts under headings in the style of public portals, with all their other columns."""

from datetime import UTC, date, datetime, timedelta

import pytest

from tests.support.tables import HOURS, count, day_rows, expected, long, wide

SENSORS = ("501", "502")
LONG = {
    "count_point_id,direction_of_travel,year,count_date,hour,region_id,road_name,easting,latitude,"
    "longitude,link_length_km,pedal_cycles,cars_and_taxis,all_hgvs,all_motor_vehicles": (
        "{s},N,2024,{t:%F},{t.hour},3,A40,41{s},51.5{s}1,-0.1{s}1,1.2,{t.hour},{i},7,{n}"
    ),
    "ID,Date_Time,Year,Month,Mdate,Day,Time,Sensor_ID,Sensor_Name,Hourly_Counts": (
        '288{i},"{t:%B %d, %Y %I:%M:%S %p}",2024,May,{t.day},{t:%A},{t.hour},{s},Mall {s},"{n:,}"'
    ),
    "ID,Location_ID,Sensing_Date,HourDay,Direction_1,Direction_2,Total_of_Directions,Sensor_Name,"
    "Location": (
        '{s}{t:%H%Y%m%d},{s},{t:%F},{t.hour},{rest},{t.hour},{n},M_{s},"-37.8{s}, 144.9{s}"'
    ),
    "RequestID,Boro,Yr,M,D,HH,MM,Vol,SegmentID,WktGeom,street,fromSt,toSt,Direction": (
        "9{s},Queens,{t:%Y,%-m,%-d,%-H,%-M},{n},{s},POINT (997407.09 208620.92),A{s},B,C,NB"
    ),
    "DateTime,Junction,Vehicles,ID": "{t},{s},{n},{t:%Y%m%d%H}{s}",
    "End_Time,Region,Site,Detector,Sum_Volume,Avg_Volume,Weighted_Avg": (
        "{end:%Y%m%d%H%M%S},CITY,{s},1,{n},{t.hour},"
    ),
    "Site Name,Report Date,Time Period Ending,Time Interval,0 - 520 cm,521 - 660 cm,0 - 10 mph,"
    "Avg mph,Total Volume": (
        "{s},{t:%d/%m/%Y} 00:00:00,{t:%H}:59:00,{t.hour},{rest},{t.hour},,61,{n}"
    ),
    "MSID,MSName,ZSID,EKoord,NKoord,Richtung,MessungDatZeit,LieferDat,AnzFahrzeuge,"
    "AnzFahrzeugeStatus": (
        "{s},Unbekannt,Z1,2683009.89,1243936.2,ein,{t:%FT%T},2024-06-01,{n},Gemessen"
    ),
    "Identifiant arc;Libelle;Date et heure de comptage;Débit horaire;Taux d'occupation;Etat trafic;"
    "Identifiant noeud amont;Date debut dispo data;geo_point_2d": (
        "{s};Quai;{t:%FT%T}+02:00;{n}.0;{t.hour}.52;Fluide;7{s};1996-10-03;48.8{s}, 2.3{s}"
    ),
    "iu_ac;libelle;iu_nd_amont;t_1h;q;k;etat_trafic": "{s};Quai;7{s};{t};{n};{t.hour}.52;1",
    "datum,uhrzeit_start,uhrzeit_ende,zaehlstelle,richtung_1,richtung_2,gesamt,"
    "min.temp,niederschlag": ("{t:%Y.%m.%d,%H:%M,%H}.59,{s},{rest},{t.hour},{n},4.5,0.2"),
    "Trafikkregistreringspunkt;Navn;Fra;Til;Dato;Fra tidspunkt;Til tidspunkt;Felt;Trafikkmengde;"
    "Dekningsgrad (%);Antall timer total;< 5,6m": (
        "{s};Bru;{t:%FT%R}+02:00;{end:%FT%R}+02:00;{t:%F;%R};{end:%R};1;{n};100,0;1;{rest}"
    ),
    "TKNR;Zst;Land;Datum;Wotag;Stunde;KFZ;K_KFZ": "4711;{s};05;{t:%y%m%d};{t:%u};{hour1};{n};-",
    "station_id,count_date,count_time,bin_volume": "{s},{t:%d%m%Y},{t:%H%M%S},{n}",
    "day,interval,detid,flow,occ,error,city,speed": "{t:%F},{seconds},{s},{n},0.05,0,bern,41.5",
    "countlineId,countlineName,UTC Datetime,Local Datetime,direction,Count": (
        "{s},Mill Rd,{utc},{t},in,{n}"
    ),
    "Zst;Zeit;Anzahl": "{s};{t:%F-%H-%M-%S};{n}",
    "SITE,TS,VOL": "{s},{t:%d-%b-%y %I.%M.%S}.000000 {t:%p},{n}",
    "id_spira;data;ora;transiti": "{s};{t:%d/%m/%Y};{t:%H.%M.%S};{n}",
    "Κωδικός;Ημερομηνία;Οχήματα": "{s};{t:%d/%m/%Y %I:%M:%S} {t:%p};{n}",
}
HOUR_NAMES = [f"{hour:02}" for hour in range(24)]
DAY_ROWS = {
    "station_key,traffic_direction_seq,date,year,month,day_of_week,daily_total": (
        [f"hour_{name}" for name in HOUR_NAMES],
        "{s},0,{t:%F} 00:00:00+10,2024,5,{t:%u},9999",
    ),
    "station_id,year_of_data,month_of_data,day_of_data,day_of_week": (
        [f"counted_after_{hour:02}00_to_{hour + 1:02}00" for hour in range(24)],
        "{s},24,5,{t.day},2",
    ),
    "LNR,ORT-ID,BEZEICHNUNG,DATUM,WOCHENTAG,RI": (
        [str(hour) for hour in range(1, 25)],
        "{t.day},{s},Stadt,{t:%d.%m.%Y},{t:%A},1",
    ),
    "일자,요일,지점번호,구분": ([f"{hour}시" for hour in range(24)], "{t:%Y%m%d},월,{s},도심"),
    "data,codice_spira,Nome via,longitudine,latitudine": (
        [f"{hour:02}_00_{hour + 1:02}_00" for hour in range(24)],
        "{t:%F},{s},Via Roma,11.34567,44.49876",
    ),
}


@pytest.mark.parametrize("header", LONG, ids=lambda header: header[:20])
def test_a_long_export_needs_no_flag(files, header):
    assert files.counts(long(header, LONG[header], SENSORS)) == expected(SENSORS)


@pytest.mark.parametrize("header", DAY_ROWS, ids=lambda header: header[:20])
def test_an_export_with_a_row_for_each_day_needs_no_flag(files, header):
    assert files.counts(day_rows(header, *DAY_ROWS[header])) == expected()


def test_a_row_repeated_for_each_kind_of_weather_is_one_reading(files):
    row = "None,288.2,0.0,{weather},{{t}},{{n}}"
    rows = "\n".join(row.format(weather=weather) for weather in ("Rain", "Mist"))
    text = long("holiday,temp,rain_1h,weather_main,date_time,traffic_volume", rows, "A")
    assert files.counts(text, "A.csv") == expected("A")


def test_a_site_with_a_column_for_each_stream_and_its_coordinates(files):
    text = wide(
        "FK_STANDORT,DATUM,VELO_IN,VELO_OUT,FUSS_IN,OST,NORD", "7,{t},{a},{b},,2683573,1248545"
    )
    assert files.counts(text) == expected(names=("7 VELO_IN", "7 VELO_OUT"))


def test_rates_per_hour_are_pointed_out_and_a_flag_makes_counts_of_them(files):
    quarters = [HOURS[0] + timedelta(minutes=15 * n) for n in range(4)]
    text = long("site,time,flow (veh/h)", "{s},{t},400", times=quarters)
    assert set(files.counts(text).values()) == {400}
    assert "--hourly-rates" in files.notes
    assert set(files.counts(text, hourly_rates=True).values()) == {100}


def test_both_directions_are_kept_although_one_adds_up_its_classes(files):
    header = "Zst;Zeit;KFZ_R1;KFZ_R2;Pkw_R1;Lkw_R1"
    text = "\n".join(
        [header, *(f"7;{t};{count('A', t)};15;{count('A', t) - 9};9" for t in HOURS)],
    )
    other_way = dict.fromkeys(expected("A", names=["7 KFZ_R2"]), 15)
    assert files.counts(text) == expected("A", names=["7 KFZ_R1"]) | other_way


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("avgTravelTime,extID,TIMESTAMP,vehicleCount,REPORT_ID", "{b},66,{t},{a},1583"),
        ("Time,Day Type ID,Total Flow,Network Link Id", "{t},3,{a},1120"),
        ("Date,Hour,Hired Bike Count,Temperature,Rainfall(mm)", "{t:%F},{t.hour},{a},4.5,0"),
    ],
)
def test_the_other_numbers_beside_one_site_s_count_are_not_sensors(files, header, row):
    assert list(files.counts(wide(header, row)).values()) == list(expected("A").values())


def test_a_total_count_beside_named_sensors_is_left_out(files):
    assert files.counts(wide("Time,A,B,Total Count", "{t},{a},{b},{total}")) == expected()


def test_a_log_of_single_vehicles_is_refused_as_that(files):
    text = long("site,time,lane,class,length,speed", "{s},{t},1,2,4.{n},{i}")
    assert "single vehicles" in files.refusal(text)
    short = wide("Veh. No.,Time,Class,Speed", "{i},{t},2,36.5", HOURS[:3])
    assert "single vehicles" in files.refusal(short)


def test_counts_scaled_up_to_fractions_are_read_beside_whole_ids(files):
    text = wide("instance_id,segment_id,date,car_lft,car_rgt", "-1,9,{t},{a}.25,{b}.25")
    wanted = expected(names=("9 car_lft", "9 car_rgt"))
    assert files.counts(text) == {key: number + 0.25 for key, number in wanted.items()}


def test_a_row_of_descriptions_under_the_headings_is_not_the_headings(files):
    text = wide("Date,A,B\nTitle,Path by the mill,Path by the quay", "{t},{a},{b}")
    assert files.counts(text) == expected()


def test_the_last_minute_of_an_interval_marks_its_end_except_in_the_clean_form(files):
    assert files.counts(long("Site,Local Time,Flow", "{s},{t:%F %H}:59,{n}")) == expected()
    assert ("A", "2024-05-13 00:59") in files.counts(
        long("sensor,time,count", "{s},{t:%F %H}:59,{n}")
    )


@pytest.mark.parametrize("times", ["ExpectedArrivalTime,RecordedAtTime", "server_time,device_time"])
def test_a_fix_has_its_own_time_and_not_a_later_one(files, times):
    header = f"{times},VehicleRef,Latitude,Longitude"
    fixes = files.read(long(header, "{end},{t},{s},40.6{n},-74.0{n}")).fixes
    assert fixes["time_s"].min() == datetime(2024, 5, 12, 22, tzinfo=UTC).timestamp()


def test_veh_beside_moving_positions_is_a_vehicle_and_not_a_count(files):
    history = files.read(long("veh,tst,lat,long", "{s},{t},60.1{n},24.9{n}", SENSORS))
    assert (set(history.fixes["vehicle"]), len(history.counts)) == (set(SENSORS), 0)


def test_a_sensor_has_one_name_although_only_a_later_file_needs_its_lane(files):
    header = "Site,Lane,Time,Volume"
    files.write(long(header, "7,{s},{t},{n}", "A", HOURS[:24]), "1.csv")
    files.write(long(header, "7,{s},{t},{n}", "AB", HOURS[24:]), "2.csv")
    files.write(long(header, "7,{s},{t},{n}", "B", HOURS[:24]), "3.csv")
    assert files.counts() == expected(names=("7 A", "7 B"))


def test_newest_first_rows_keep_their_small_hours_on_the_next_day(files):
    times = [t + timedelta(hours=6) for t in HOURS]
    rows = [f"{t - timedelta(hours=6):%F},{t:%R},{count('A', t)}" for t in reversed(times)]
    assert files.counts("\n".join(["date,hour,A", *rows])) == expected("A", times)


def test_the_weather_neither_names_the_sensor_nor_gives_its_speed(files):
    text = wide("Zeit,Anzahl,Wetter,Wind (km/h)", "{t},{a},Sonnig,12")
    assert files.counts(text, "A.csv") == expected("A")
    assert files.read(text).counts["speed_kmh"].isna().all()


def test_a_small_class_under_an_unknown_word_is_not_taken_for_the_whole(files):
    text = wide("Site,Time,Ped Count,Bike Count,Scooter Count", "7,{t},{a},{b},{i}")
    assert {sensor for sensor, _ in files.counts(text)} == {
        f"7 {kind} Count" for kind in ("Ped", "Bike", "Scooter")
    }


def test_unix_times_under_no_heading_win_over_the_date_beside_them(files):
    text = long("", "{unix}000000,{s},{t:%F},{n}").lstrip()
    assert files.counts(text) == expected()


def test_times_under_the_labels_of_several_rows_of_headings_are_found(files):
    text = wide("Site,A,B\nDirection,North,North\nTime,,", "{t},{a},{b}")
    assert files.counts(text) == expected()


@pytest.mark.parametrize(
    ("header", "row"),
    [("lat,lon", "33.9{n}° S,70.6{n} W"), ("lat,N/S,lon,E/W", "33.9{n},S,70.6{n},W")],
)
def test_a_hemisphere_s_letter_gives_a_position_its_sign(files, header, row):
    fixes = files.read(long(f"vehicle,time,{header}", "{s},{t}," + row)).fixes
    assert len(fixes) == 96
    assert fixes["lat"].between(-34, -33.9).all()
    assert fixes["lon"].between(-70.7, -70.6).all()


def test_a_day_of_the_month_that_changes_at_midnight_is_not_the_next_sensor(files):
    text = wide("Time,Date,Day of the week,A,B", "{t:%R},{t.day},{t:%A},{a},{b}")
    assert files.counts(text, date=date(2024, 5, 13)) == expected()


def test_an_empty_column_with_the_chosen_time_s_heading_is_passed_over(files):
    text = wide("day,A,B,day", "{t:%F},{a},{b},", HOURS[::24])
    assert files.counts(text, columns=(("time", "day"),)) == expected(times=HOURS[::24])


def test_a_file_that_starts_at_noon_keeps_its_days_that_start_at_six(files):
    times = HOURS[12:42]
    rows = [f"{t - timedelta(hours=6):%F},{t:%R},{count('A', t)}" for t in times]
    assert files.counts("\n".join(["date,hour,A", *rows])) == expected("A", times)


def test_joined_files_may_repeat_a_heading_that_is_tidied(files):
    parts = (wide("Time,A,B,# Lane Points", "{t},{a},{b},2", t) for t in (HOURS[:24], HOURS[24:]))
    assert files.counts("".join(parts)) == expected()
