"""RESOL solar controllers, which tell their values unasked on the VBus."""
