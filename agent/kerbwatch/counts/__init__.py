"""Follow counting sensors: gather each interval, score it and judge it."""
