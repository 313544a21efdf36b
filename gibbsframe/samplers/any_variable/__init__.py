"""Steps that need only a log density, for any variable of any model."""
