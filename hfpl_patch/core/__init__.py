"""What all other packages stand on: errors, files, stored records, downloads and the workspace."""
