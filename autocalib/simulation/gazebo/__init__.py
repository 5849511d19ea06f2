"""Gazebo 11 as a plant: its physics, IMUs and cameras, stepped from outside."""
