"""What lets a box be looked after from the desk: reports, and signed changes of its config and its software."""
