"""From a receiver's samples to narrowband, calibrated snapshots."""
