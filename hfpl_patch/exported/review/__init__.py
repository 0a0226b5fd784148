"""review.html and photos.csv: every photo of a folder with its mask, to be judged without true masks."""
