"""The rig: its parameters and priors, the chains through it, and what its joints did."""
