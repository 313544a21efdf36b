"""The front door for models that are not about spectra."""
