"""Running the repetitions of a planned study, and gathering them into a dataset."""
