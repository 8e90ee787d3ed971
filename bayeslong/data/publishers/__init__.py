"""What is particular to one publisher's downloads: their file names, folders and titles."""
