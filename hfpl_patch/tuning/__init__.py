"""The Gaussian CAM study of the paper's supplement: FSL alone, without a network."""
