"""What a layer means, the parts of it in view, and what has been found out about it. No Qt."""
