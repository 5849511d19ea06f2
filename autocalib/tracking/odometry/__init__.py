"""Visual-inertial odometry that also finds the angles of joints without encoders."""
