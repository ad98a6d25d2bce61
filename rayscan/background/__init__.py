"""The thermal history: two baths that exchange heat, and free dark radiation."""
