"""What the recorder and the solver do when they are called."""
