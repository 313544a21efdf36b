"""The mixing model: wires priors to samplers, runs the chains and summarises them."""
