"""The stages that bring a recording to the fit: read, detect, bind to the rig."""
