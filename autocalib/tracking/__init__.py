"""What uses a calibration. The core never imports it."""
