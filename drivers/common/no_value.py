"""The numbers that loggers and file formats write in place of a value, whatever was measured.

A code that only means "no value" for one quantity, such as a thermometer's 888.8, is part of that quantity's
definition.
"""

# No sensor gives these.
COMMON_CODES = (-999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -9999.99, -99999, -99999.9, -32768, -2147483648)

# The largest number of Campbell's two-byte format. From any other source it may be a reading.
CAMPBELL_CODES = (7999,)

# A number of this size or more, of either sign, is a meter's 9.9E+37 for an overload.
OVERLOAD = 9e37
