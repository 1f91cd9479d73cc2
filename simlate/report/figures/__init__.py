"""The drawing code behind the reports' figures and `simlate.plot`."""
