from kerbwatch.buses.rain import MAX_READINGS, Rainfall


def test_readings_apply_from_their_time_in_whatever_order_they_came():
    rain = Rainfall()
    for time_s, mm_per_h in ((3600, 2.0), (0, 5.0), (1800, 999.0), (900, -1.0), (0, 7.0)):
        rain.add(time_s, mm_per_h)
    assert [rain.at(s) for s in (-1, 0, 3599, 3600, 11_000)] == [0, 5, 5, 2, 0]


def test_readings_from_a_wrong_clock_are_crowded_out_in_time():
    rain = Rainfall()
    for number in range(MAX_READINGS):
        rain.add(1e10 + number, 1.0)
    rain.add(0, 3.0)
    assert rain.at(10) == 3 and len(rain.readings) == MAX_READINGS
