"""From directions and variances to what the user reads: degrees, intervals and warnings."""
