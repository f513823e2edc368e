"""From a library and data to a model: two estimators, and the selection of terms that serves both."""
