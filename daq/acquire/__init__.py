"""From polls to stored records: the clock, the scheduler, calibration and quality flags."""
