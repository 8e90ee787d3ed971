"""Tables of mortality: their layouts, their conversion to experience, and checks of it."""
