"""The paper's simulations, rerun with our estimators. It serves `mtdoa study`, and is not public."""
