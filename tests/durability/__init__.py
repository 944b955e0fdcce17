"""The installed service, with its disk, its database and its clock turned against it."""
