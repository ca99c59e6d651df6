"""A core on a development board: the logic around it, its flash image, and the host's link."""
