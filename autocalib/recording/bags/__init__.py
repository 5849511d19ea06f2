"""Bags without ROS: rosbag2 (MCAP, sqlite3) and ROS 1."""
