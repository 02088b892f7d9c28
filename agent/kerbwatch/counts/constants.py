"""The numbers between a count and its alert that no history can supply, each with its reason.

Deviations are in standard deviations, and evidence in those times quarter hours. What is usual,
its spread, the peers' weights and each sensor's limits are fitted.
"""

from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S

# The budget, in drops and surges per sensor and month.
DEFAULT_BUDGET = 3.0
BUDGETS = (0.01, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)  # Those that are fitted.

# Measuring a count.
SMOOTHING_S = 10 * MINUTE_S  # Shorter counts mostly show the signal cycle, so they are averaged.
POWER = 0.25  # Counts raised to this swing about as far down as up.
LEAST_NOISE = 0.04  # Of the count. A road that was steadier than this was lucky.
LEAST_CHANGE = 0.1  # Nobody acts on a smaller one, however long it lasts.

# Adding up evidence.
ALLOWANCE = 1.5  # Ordinary days stay this far off for hours, so only the excess adds up.
MOST_DEVIATION = 4.0  # A passing group is no anomaly, so one count adds no more than this.
LONG_COUNT_POWER = 0.35  # An hour's count tells less than four quarters': its errors persist.
FORGET_S = 3 * HOUR_S  # What came before a gap this long is another matter.
LEAST_LIMIT = 5.0  # At the default budget. Under it, chance alone would use the budget up.
MOST_LIMIT = 6.5  # Over it, a troubled history would hide a clear anomaly.
UNSURE_MONTHS = 0.2  # A history this short doubles the least limit, as its spread is a guess.
BUDGET_POWER = 0.5  # Those bounds follow the budget. Chance alerts thin out as the limit's square,
STRICT_POWER = 1.0  # and the real events that are left under a smaller budget only in proportion.

# A road that is nearly empty. Nothing excuses that.
DEEP = 0.25  # Of the expected count. Weather and school holidays don't go so low.
LEAST_CITY = 0.5  # A city in a storm lowers that expected count, but to no less than this.
SHORTFALL_SHARES = 0.1, 0.5  # A shut road, and a very quiet day. They are equally likely at `DEEP`.
SHORTFALL_LIMIT = 20.0  # Log odds of those: about 50 missing vehicles.
GARBLED_S = 1.5 * HOUR_S  # A clock change spoils an hour of counts, so a closure must outlast that.

# Peers.
PEER_ALLOWANCE = 1.25  # Less than `ALLOWANCE`, as the day's weather is already taken out.
PEER_CLIP = 0.3  # A peer further than this log ratio from the others has an anomaly of its own.
PEER_NOISE = 0.08  # Of the count. Two loops of one lane agree better than anybody needs.
NEW_LEVEL_S = 90 * DAY_S  # Works or a diversion may end this long after they became the level.
FEW = 5.0  # Added to counts before their ratio is taken, so that night hours don't swing it.

# Excuses, as log ratios.
SCATTER_WIDTH = 2.5  # Of the sites' scatter: nearly all of them lie within it.
HOLIDAY_WIDTH = 0.25  # A holiday is only roughly a Sunday.
HOLIDAY_SHIFT = 0.3  # A city that has fallen this far may have a holiday that isn't listed.

# Ending an episode.
ODD = 1.5  # A count this far off still shows the anomaly; twice this, if the anomaly is deep.
TELLING = 3.0  # An hour counts in full as calm only if the anomaly would have shown this much.
MILD = 1.5  # An anomaly within this ratio of the expected count may end in hours too quiet for it.
CALM_S = 1.0 * HOUR_S  # A shorter recovery is a pause.
CALM_SHARE = 1 / 8  # Of an anomaly's length, added to that: a long one has longer pauses,
MOST_CALM_S = 8.0 * HOUR_S  # but not beyond a shift at work.
LASTING_S = 20 * HOUR_S  # Within a day, an anomaly must be kept from being learnt.
ERRATIC, ERRATIC_S = 5.0, 3 * DAY_S  # So many anomalies in about this long are a failing detector,
ERRATIC_CALM_S = DAY_S / 2  # whose next ones are made one episode.

# The whole city.
CITY_SENSORS, CITY_SITES = 6, 4  # With fewer, one closed junction could be the city.
CITY_SHARE = 0.6  # Of the sites must agree, so that half of a city is never the whole.
CITY_ALLOWANCE = 0.52  # Many sites agreeing is rarer than one being off, so it is lower.
CITY_UNREST = 1.0  # Sites that are this far off, whichever way, are not back to normal.
CITY_LEAST_SHIFT = 0.11  # `LEAST_CHANGE`, as a log ratio.
CITY_MAJOR_SHIFT, CITY_MAJOR_DEVIATION = 0.4, 2.0  # A third of the traffic, beyond doubt.
CITY_CALM_S, CITY_CALM_SHARE = 1.5 * HOUR_S, 1 / 6  # A holiday looks ordinary around noon.
CITY_LEAST_LIMIT, CITY_MOST_LIMIT = 3.0, 10.0  # For the same reasons as a sensor's.
CITY_LASTING_S = 4 * DAY_S  # After this, its sensors may have begun to learn the change.
CITY_NIGHT_SHARE = 1 / 8  # Hours that hide a deep change are so little calm that no night ends it.
