"""An IMU: on moving joints, or at rest."""
