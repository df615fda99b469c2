"""The GR family: GR4J, GR5J and GR6J."""
