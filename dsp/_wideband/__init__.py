"""The MT-GQMLE across a band, over time-frequency cells that each have a wavelength of their own."""
