"""The logic of a live run, free of ROS: checks, supervised motion, history, applying."""
