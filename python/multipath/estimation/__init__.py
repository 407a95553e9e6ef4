"""The path model, the estimators, bounds, calibration and tracks."""
