"""The built-in likelihoods whose variances do not factor by mixture and band."""
