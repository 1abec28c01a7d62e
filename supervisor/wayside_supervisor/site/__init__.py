"""What is out on the line: the boxes, and where their sensors lie."""
