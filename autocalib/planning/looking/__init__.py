"""Where to go while it is not known where a camera or a target is."""
