"""Finding planes in clouds and scans. It is given points; it opens no bag."""
