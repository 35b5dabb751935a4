"""Video to landmarks of hands and bodies, to optical flow, and to a cropped clip."""
