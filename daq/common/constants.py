"""Factors between units, by name."""

MS_PER_S = 1000
MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86400
HOUR_MS = HOUR_S * MS_PER_S
DAY_MS = DAY_S * MS_PER_S

SECONDS_PER_DEGREE = DAY_S // 360  # of longitude or hour angle: the earth turns one degree in four minutes

J_PER_MJ = 1e6
