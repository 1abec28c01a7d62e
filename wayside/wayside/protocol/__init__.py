"""What boxes, the supervisor and its clients say to each other, and how they sign and reach it."""
