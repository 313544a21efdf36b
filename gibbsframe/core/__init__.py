"""Generic Gibbs machinery that knows nothing of spectra."""
