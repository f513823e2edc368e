"""The estimator for positions alone: the likelihood of a Kalman filter's innovations."""
