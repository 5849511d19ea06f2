"""The shapes of the robot and its room, and proofs that they stay apart."""
