"""Names and descriptions of the measures, importable without loading xarray.

SE is a standard error, and IEM an instrumental exposure mapping.
"""

MEASURES = {
    "mean_estimate": "mean estimate",
    "median_estimate": "median estimate",
    "bias": "bias",
    "relative_bias": "bias over the true value",
    "median_bias": "median bias",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "median_absolute_error": "median absolute error",
    "empirical_se": "standard deviation of the estimates",
    "model_se": "root mean square of the standard errors",
    "median_model_se": "root median square of the standard errors",
    "model_se_relative_error": "error of the model SE, in percent of the empirical SE",
    "coverage": "share of intervals that hold the true value",
    "bias_eliminated_coverage": "share of intervals that hold the mean estimate",
    "length": "mean interval length",
    "median_length": "median interval length",
    "unbounded_share": "share of confidence sets that are unbounded",
    "power": "share of intervals that exclude zero",
}
REJECTIONS = {
    "iem_rejection": "share of repetitions in which the IEM test rejects, for Y",
    "iem_rejection_d": "share of repetitions in which the IEM test rejects, for D",
}
"""Only a study that has the IEM test has these."""
ALL_MEASURES = MEASURES | REJECTIONS
