"""Raw signals to records: calibrate, flag, summarise. Live, collected and imported data all pass through here."""
