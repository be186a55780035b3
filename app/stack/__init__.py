"""Starting the service: one part at a time, or all of them together on this machine."""
