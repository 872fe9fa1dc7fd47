"""Preparing pixels for a method: stand-ins, the sensor's maps, changes of gain, and stripes."""
