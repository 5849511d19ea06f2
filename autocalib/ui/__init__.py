"""The button page and its server. Nothing here needs ROS."""
