"""The energy balance of a storage heater: what its meters show, and what must be estimated where it has none."""
