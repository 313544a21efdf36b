"""What a run adds for mixed spectra: pilots, rival solutions and exchangeable sources."""
