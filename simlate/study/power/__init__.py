"""Power as the mean over populations, for planning a trial."""
