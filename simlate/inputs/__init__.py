"""The front end of every command: from keys and files to units, a design and an estimator."""
