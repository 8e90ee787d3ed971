"""Input data: mortality experience, yields and books of lives, with their readers."""
