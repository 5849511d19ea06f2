"""The solids that a robot is made of, from its URDF and its meshes."""
