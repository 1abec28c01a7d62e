"""From a message to stored records, and then to the acknowledgement that lets the box forget them."""
