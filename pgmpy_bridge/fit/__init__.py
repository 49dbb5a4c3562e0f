"""From a table and an estimator's parameters to the chains' pooled results."""
