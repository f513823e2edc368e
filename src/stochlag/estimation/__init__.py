"""From a library and data to a model: the estimators, and the fit and the selection of terms that they share."""
