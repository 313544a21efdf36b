"""The parts that readers share. Nothing here is public."""
