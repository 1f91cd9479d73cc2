"""From a study's keys to scenarios that are validated and ready to run."""
