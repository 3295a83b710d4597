"""What a channel can measure, and the unit in which each quantity is stored."""

IRRADIANCES = ("ghi", "dni", "dhi", "poa", "poa_diffuse")
TEMPERATURES = ("temp_air", "temperature")
STORED_UNIT = {
    **dict.fromkeys(IRRADIANCES, "W/m²"),
    **dict.fromkeys(TEMPERATURES, "°C"),
    "relative_humidity": "%",
    "wind_speed": "m/s",
    "flow": "L/min",
    "other": "",
}

# What exports say of the sky by day and month.
DAY_COLUMNS = (
    "g0",
    "day_length",
    "sunshine_duration",
    "clearness_index",
    "clear_sky_index",
    "night_offset",
    "clear_days",
    "cloudy_days",
)
