"""Make counts per interval from running totals, sightings, rates and passages."""
