"""Building and validating the scenario at one point of a study's grid."""
