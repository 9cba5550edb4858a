"""Local methods: they refine a point, and serve `auto`, the polish and the search for roots."""
