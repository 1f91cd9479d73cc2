"""Running the repetitions of a study, and gathering them into a dataset."""
