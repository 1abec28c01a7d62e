"""Writing to a terminal, a spreadsheet or a disk, so that text stays text and files stay whole."""
