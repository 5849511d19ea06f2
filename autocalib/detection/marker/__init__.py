"""The wrist marker: a disc of four alternating quadrants."""
