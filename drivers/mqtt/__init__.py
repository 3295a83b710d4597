"""Boards that send their values to an MQTT broker, such as those with ESPHome or Tasmota."""
