"""From snapshots to the sums that the estimators need."""
