"""From images to the pixels of markers, boards, tags and spheres."""
