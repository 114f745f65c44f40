"""From a window's sums to directions and their variances."""
