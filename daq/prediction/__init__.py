"""Predictions beside measurements, computed as each record closes."""
