"""The pipeline on a clock: a worker thread for each input, and the streams that it runs."""
