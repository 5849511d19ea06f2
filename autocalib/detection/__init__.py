"""From images to the pixels of markers, boards, tags and spheres. It is given images, and opens no bag."""
